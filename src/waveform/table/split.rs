//! A line to its cells.

/// Stands for any run of blanks.
pub const BLANKS: u8 = b' ';

#[inline]
pub fn split(line: &[u8], delimiter: u8) -> impl Iterator<Item = &[u8]> {
    let is_blank = move |byte: &u8| *byte == b' ' || (byte.is_ascii_control() && *byte != delimiter);
    let mut rest = Some(line);
    std::iter::from_fn(move || {
        let text = rest?;
        let text = &text[text.iter().position(|byte| !is_blank(byte)).unwrap_or(text.len())..];
        if delimiter == BLANKS && text.is_empty() {
            return None;
        }
        let end = end_of_cell(text, delimiter);
        rest = text.get(end + 1..);
        Some(match text[..end].trim_ascii_end() {
            [b'"', inside @ .., b'"'] => inside.trim_ascii(),
            cell => cell,
        })
    })
}

#[inline]
fn end_of_cell(text: &[u8], delimiter: u8) -> usize {
    let blanks_part = delimiter == BLANKS || delimiter == b'\t';
    let mut at = match text.first() {
        // Past the closing quote; doubled quotes inside pair off.
        Some(b'"') => {
            let mut open = false;
            text.iter()
                .position(|&byte| (open ^= byte == b'"', !open && byte == delimiter).1)
                .unwrap_or(if open { 0 } else { text.len() })
        }
        Some(b'(') => memchr::memchr(b')', text).unwrap_or(0),
        _ => 0,
    };
    loop {
        let length = match delimiter {
            BLANKS => text[at..].iter().position(u8::is_ascii_whitespace),
            _ => memchr::memchr(delimiter, &text[at..]),
        };
        at += length.unwrap_or(text.len() - at);
        // ngspice prints a complex value as `re,` and then `im`.
        if !(blanks_part && at < text.len() && at > 4 && text[at - 1] == b',' && text[at - 5] == b'e') {
            return at;
        }
        at += text[at..].iter().position(|byte| !byte.is_ascii_whitespace()).unwrap_or(text.len() - at);
    }
}
