//! Physical lines to cards: comments removed, continuations joined, each byte traceable to
//! its place in the file.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::token::{Token, tokenize};
use crate::common::error::{Error, Place};

/// A decoded file, with `\n` line ends.
#[derive(Debug)]
pub struct Source {
    pub path: PathBuf,
    pub text: String,
}

/// One logical line. Its text is never empty.
#[derive(Debug, Clone)]
pub struct Card {
    pub text: String,
    pub source: Arc<Source>,
    /// For each joined piece: where it starts in `text`, and where in the file.
    pieces: Vec<(usize, usize)>,
}

impl Card {
    pub fn tokens(&self) -> Vec<Token<'_>> {
        tokenize(&self.text)
    }

    /// The first word, in lower case: a directive with its dot, or an element's name.
    pub fn keyword(&self) -> String {
        let end = self.text.find(|c: char| c.is_whitespace() || c == '(').unwrap_or(self.text.len());
        self.text[..end].to_lowercase()
    }

    /// The first character in lower case: an element's kind, or `.`.
    pub fn letter(&self) -> char {
        self.text.chars().next().unwrap_or('*').to_ascii_lowercase()
    }

    pub fn place(&self) -> Place {
        self.place_of(0..self.text.len())
    }

    pub fn place_of(&self, span: Range<usize>) -> Place {
        let piece = self.pieces.partition_point(|piece| piece.0 <= span.start) - 1;
        let (in_text, in_file) = self.pieces[piece];
        let end = self.pieces.get(piece + 1).map_or(span.end, |next| span.end.min(next.0 - 1));
        let shift = |at: usize| at + in_file - in_text;
        Place::within(&self.source.path, &self.source.text, shift(span.start)..shift(end))
    }

    /// The lines between it and the card before, nearest first; a `.global` card may stand among them.
    pub fn comments_above(&self) -> impl Iterator<Item = &str> {
        let lines = self.source.text[..self.pieces[0].1].lines().rev().map(str::trim);
        lines.take_while(|line| line.is_empty() || line.starts_with('*') || line.starts_with(".global"))
    }

    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::new(message).at(self.place())
    }
}

/// Split a file into cards. With `titled`, a first line that is no directive is the title.
pub fn split(source: &Arc<Source>, titled: bool) -> Vec<Card> {
    let mut cards: Vec<Card> = Vec::new();
    let mut offset = 0;
    let mut joins_next = false;
    for (index, line) in source.text.split('\n').enumerate() {
        let line_end = offset + line.len();
        offset = line_end + 1;
        let line = line.trim_start_matches(is_blank);
        if line.starts_with('*') || (titled && index == 0 && !line.starts_with('.')) {
            continue;
        }
        let continued = line.strip_prefix('+').map(|rest| rest.trim_start_matches(is_blank));
        let joins = std::mem::take(&mut joins_next) || continued.is_some();
        let line = continued.unwrap_or(line);
        let start = line_end - line.len();
        let mut code = line[..comment_start(line)].trim_end_matches(is_blank);
        if let Some(head) = code.strip_suffix(r"\\").or_else(|| code.strip_suffix(r" \")) {
            (code, joins_next) = (head.trim_end(), true);
        }
        match cards.last_mut() {
            _ if code.is_empty() => {}
            Some(card) if joins => {
                card.text.push(' ');
                card.pieces.push((card.text.len(), start));
                card.text.push_str(code);
            }
            // The rest of a title.
            None if joins => {}
            _ => cards.push(Card { text: code.to_owned(), source: source.clone(), pieces: vec![(0, start)] }),
        }
    }
    cards
}

/// Control characters count too: DOS files end in Ctrl-Z, and joined files keep their marks.
fn is_blank(c: char) -> bool {
    c.is_whitespace() || c.is_control() || c == '\u{feff}'
}

/// Where the end-of-line comment starts, or the line's length.
fn comment_start(line: &str) -> usize {
    let bytes = line.as_bytes();
    let mut quoted = false;
    for (at, &byte) in bytes.iter().enumerate() {
        let opens_word = at == 0 || matches!(bytes[at - 1], b' ' | b'\t' | b',');
        match byte {
            b'"' => quoted = !quoted,
            _ if quoted => {}
            b';' => return at,
            b'/' if opens_word && bytes.get(at + 1) == Some(&b'/') => return at,
            b'$' if opens_word && !is_dollar_word(&bytes[at + 1..]) => return at,
            _ => {}
        }
    }
    line.len()
}

/// CDL's `$[model]` and `$W=`, and PSpice's `$N_0001`, are no comments.
fn is_dollar_word(rest: &[u8]) -> bool {
    ["[", "w=", "l=", "sub=", "ea=", "n_", "g_", "d_"]
        .iter()
        .any(|word| rest.get(..word.len()).is_some_and(|head| head.eq_ignore_ascii_case(word.as_bytes())))
}
