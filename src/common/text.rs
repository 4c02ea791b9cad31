//! Text at the program's edges: decoding what people saved, and keeping their words inert in
//! what is written.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16LE, WINDOWS_1252};

use crate::common::error::{Error, Result};

/// The encoding that a file's first bytes declare: by a byte-order mark, or as LTspice's UTF-16, which has none.
pub fn declared(head: &[u8]) -> Option<&'static Encoding> {
    let is_ltspices = matches!(head, [1..=255, 0, 1..=255, 0, ..]);
    Encoding::for_bom(head).map(|found| found.0).or(is_ltspices.then_some(UTF_16LE))
}

/// Text without its byte-order mark. As LTspice's manual has it, bytes that are not UTF-8 are Latin-1.
///
/// A detector of encodings will not do: to one, the `µ` of a heading such as `t (µs)` looks like Japanese or Cyrillic.
pub fn decode(bytes: &[u8]) -> String {
    let narrow = || if str::from_utf8(bytes).is_ok() { UTF_8 } else { WINDOWS_1252 };
    declared(bytes).unwrap_or_else(narrow).decode(bytes).0.into_owned()
}

/// A line as it was before an editor took its UTF-8 for Windows-1252 and saved it again; any other line as it is.
pub fn encoded_once(line: &str) -> String {
    let (bytes, _, is_lossy) = WINDOWS_1252.encode(line);
    str::from_utf8(&bytes).ok().filter(|_| !is_lossy).unwrap_or(line).to_owned()
}

/// Read a text file of at most `limit` bytes, with every line end as `\n`.
pub fn read(path: &Path, limit: u64) -> Result<String> {
    let failed = |cause| Error::io("read", path, &cause);
    let too_large = || {
        Error::new(format!("{} is larger than the limit of {} MiB", path.display(), limit >> 20))
            .hint("check that it is the file you meant")
    };
    let file = std::fs::File::open(path).map_err(failed)?;
    if file.metadata().map_err(failed)?.len() > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    // A pipe or a device states no length.
    file.take(limit + 1).read_to_end(&mut bytes).map_err(failed)?;
    if bytes.len() as u64 > limit {
        return Err(too_large());
    }
    let text = decode(&bytes);
    if text.contains('\0') {
        return Err(Error::new(format!("{} is not a text file", path.display()))
            .hint("check that it is the file you meant, and that it is not compressed or encrypted"));
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// One line of printable ASCII, safe in a comment of any dialect.
pub fn plain(text: &str) -> String {
    let safe = |c: char| match c {
        // A backslash continues a line in some dialects.
        '\\' => '/',
        ' '..='~' => c,
        _ if c.is_whitespace() => ' ',
        _ => '?',
    };
    text.chars().map(safe).collect()
}

/// A count and its noun, whose plural ends in `s`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A word that this system's shell reads back unchanged, for the commands shown in hints.
pub fn shell_word(word: &str) -> String {
    let harmless = |c: char| c.is_alphanumeric() || "+-_./,=:@%".contains(c) || cfg!(windows) && c == '\\';
    if !word.is_empty() && word.chars().all(harmless) {
        word.to_owned()
    } else if cfg!(windows) {
        // cmd.exe has no single quotes, and no path there can hold a double one.
        format!("\"{}\"", word.replace('"', ""))
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let text = "R1 a b 4µ";
        let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [text.as_bytes(), b"\xef\xbb\xbfR1 a b 4\xc2\xb5", b"R1 a b 4\xb5", &little, &big] {
            assert_eq!(decode(bytes), text);
        }
        assert_eq!(decode(b"t (\xb5s),I (\xb5A)"), "t (µs),I (µA)");
    }

    #[test]
    fn foreign_text_cannot_leave_its_line_or_its_quotes() {
        assert_eq!(plain("a\n.control\u{1b}é\\"), "a .control??/");
        assert_eq!(shell_word("it's $(x)"), if cfg!(windows) { r#""it's $(x)""# } else { r"'it'\''s $(x)'" });
    }
}
