//! Rows of text in aligned columns.

use super::output::STRONG;

pub(super) fn table<const N: usize>(
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    let (headings, rows) = (headings.map(str::to_uppercase), Vec::from_iter(rows));
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().chain([&headings]).map(|row| row[column].chars().count()).max().unwrap_or(0)
    });
    let line = |row: &[String; N]| {
        let cells = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell}{}", " ".repeat(width + 2 - cell.chars().count())));
        cells.collect::<String>().trim_end().to_owned()
    };
    let heading = format!("{STRONG}{}{STRONG:#}\n", line(&headings));
    rows.iter().fold(heading, |text, row| text + &line(row) + "\n")
}
