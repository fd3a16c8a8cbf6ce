//! What a shell makes of a command, and the parts that both shells' readers use.

/// Enough for more headers than any listener takes.
const MAX_WORDS: usize = 4096;

pub(super) const UNCLOSED: &str = "a quote is not closed; the command may have been cut short";
pub(super) const VARIABLE: &str = "variables are not expanded; write the value in its place";
pub(super) const OPERATOR: &str =
    "only one curl command is read, without redirections; put a URL that has `&` in quotes";
pub(super) const SECOND_COMMAND: &str = "more follows the end of the command; give only one, and \
                                         end each line but its last in `\\` (`^` for cmd)";

pub(super) struct Command {
    /// The first is the program.
    pub words: Vec<Vec<u8>>,
    /// What is piped to it.
    pub input: Option<Vec<u8>>,
}

pub(super) fn push(words: &mut Vec<Vec<u8>>, word: Vec<u8>) -> Result<(), &'static str> {
    if words.len() == MAX_WORDS {
        return Err("the command has too many words");
    }
    words.push(word);
    Ok(())
}

/// Moves past `prefix`, if `rest` begins with it.
pub(super) fn skip(rest: &mut &[u8], prefix: &[u8]) -> bool {
    rest.strip_prefix(prefix).map(|after| *rest = after).is_some()
}

/// Moves past `mark` and the end of its line. Copying often leaves blanks between the two.
pub(super) fn skip_continuation(rest: &mut &[u8], mark: u8) -> bool {
    let Some(after) = rest.strip_prefix(&[mark]) else { return false };
    let blanks = after.iter().take_while(|byte| b" \t\r".contains(byte)).count();
    after[blanks..].strip_prefix(b"\n").map(|next_line| *rest = next_line).is_some()
}

/// The next byte of a quoted string.
pub(super) fn quoted_byte(rest: &mut &[u8]) -> Result<u8, &'static str> {
    rest.split_off_first().copied().ok_or(UNCLOSED)
}
