//! The forms of the labels in a host.

/// Such as `eu-west-1`, `us-gov-west-1`, `us-isob-east-1` and `eusc-de-east-1`.
pub(super) fn is_region(label: &str) -> bool {
    let is_word = |text: &str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_lowercase());
    let mut parts = label.rsplitn(3, '-');
    let (Some(number), Some(direction), Some(area)) = (parts.next(), parts.next(), parts.next())
    else {
        return false;
    };
    let is_area = match area.split_once('-') {
        None => area.len() == 2,
        Some(("eusc", country)) => country.len() == 2,
        Some((country, kind)) => country.len() == 2 && (kind == "gov" || kind.starts_with("iso")),
    };
    is_area
        && area.split('-').chain([direction]).all(is_word)
        && (1..=2).contains(&number.len())
        && number.bytes().all(|byte| byte.is_ascii_digit())
}

/// Nothing else may get from a host into a credential. Old buckets have `_` in their names.
pub(super) fn is_label(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-' || b == b'_')
}

/// Without the marks of FIPS and dual-stack at its ends, which never change a scope.
pub(super) fn without_variants(stem: &str) -> &str {
    let stem = stem.strip_suffix(".dualstack").unwrap_or(stem);
    let stem = ["-fips", ".fips"].iter().find_map(|end| stem.strip_suffix(end)).unwrap_or(stem);
    ["fips-", "fips."].iter().find_map(|start| stem.strip_prefix(start)).unwrap_or(stem)
}

/// The labels before the last, which may be none, and the last.
pub(super) fn split_last(name: &str) -> (&str, &str) {
    name.rsplit_once('.').unwrap_or(("", name))
}
