//! The one error type: a cause, the place in a file where there is one, and what to try.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// Longest piece of a source line that is quoted, in bytes on each side of the fault.
const EXCERPT_MARGIN: usize = 80;

/// Why a step failed. It prints as the place, the cause and a hint.
#[derive(Debug, Clone)]
pub struct Error(Box<Details>);

#[derive(Debug, Clone)]
struct Details {
    message: String,
    place: Option<Place>,
    hint: Option<String>,
    cause: Option<Cause>,
}

/// The failures that a caller tells apart.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Cause {
    #[error("cannot {action} {}: {why}", path.display())]
    File { action: String, path: PathBuf, why: String },
    #[error("ngspice did not converge while {activity}: {how}")]
    NoConvergence { activity: String, how: String },
    /// A block does not do what its kind does.
    #[error("{0}")]
    Behaviour(String),
}

/// A span within one line of a file, with the text around it.
#[derive(Debug, Clone)]
pub(crate) struct Place {
    pub path: PathBuf,
    /// Counted from 1.
    pub line: usize,
    pub excerpt: String,
    /// Bytes of `excerpt`.
    pub span: Range<usize>,
}

impl Place {
    /// The place of `span`, in bytes of a whole file's `text`.
    pub fn within(path: &Path, text: &str, span: Range<usize>) -> Self {
        let start = text.floor_char_boundary(span.start);
        let line_start = text[..start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = text[start..].find('\n').map_or(text.len(), |at| start + at);
        let end = text.floor_char_boundary(span.end.clamp(start, line_end.min(start + EXCERPT_MARGIN)));
        let from = text.floor_char_boundary(line_start.max(start.saturating_sub(EXCERPT_MARGIN)));
        let to = text.floor_char_boundary(line_end.min(end + EXCERPT_MARGIN));
        Self {
            path: path.to_owned(),
            line: 1 + text[..start].matches('\n').count(),
            excerpt: text[from..to].to_owned(),
            span: start - from..end - from,
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.path.display(), self.line)
    }
}

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(Box::new(Details { message: message.into(), place: None, hint: None, cause: None }))
    }

    pub(crate) fn of(cause: Cause) -> Self {
        Self(Box::new(Details { message: cause.to_string(), place: None, hint: None, cause: Some(cause) }))
    }

    pub(crate) fn typed(&self) -> Option<&Cause> {
        self.0.cause.as_ref()
    }

    /// A failed file operation; `action` is a verb such as "read".
    pub(crate) fn io(action: &str, path: &Path, cause: &std::io::Error) -> Self {
        let hint = match cause.kind() {
            std::io::ErrorKind::NotFound => "check the spelling, and the folder that you are in",
            std::io::ErrorKind::IsADirectory => "name a file, not a folder",
            _ => "check the path, its permissions and the free space",
        };
        Self::of(Cause::File { action: action.to_owned(), path: path.to_owned(), why: cause.to_string() })
            .hint(hint)
    }

    pub(crate) fn at(mut self, place: Place) -> Self {
        self.0.place = Some(place);
        self
    }

    /// Set the place unless a closer one is already known.
    pub(crate) fn or_at(mut self, place: impl FnOnce() -> Place) -> Self {
        self.0.place.get_or_insert_with(place);
        self
    }

    /// Name the file, where a command reads several and the message does not say which.
    pub(crate) fn about(mut self, path: &Path) -> Self {
        let shown = path.display().to_string();
        if self.0.place.is_none() && !self.0.message.contains(&shown) {
            self.0.message += &format!(" in {shown}");
        }
        self
    }

    pub(crate) fn hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    /// Say what it stopped, keeping its place and its hint.
    pub(crate) fn within(mut self, what: &str) -> Self {
        self.0.message = format!("{what}: {}", self.0.message);
        self
    }

    /// Add to any hint that it has.
    pub(crate) fn also(self, hint: &str) -> Self {
        let both = self.advice().map_or_else(|| hint.to_owned(), |own| format!("{own}; or {hint}"));
        self.hint(both)
    }

    pub(crate) fn message(&self) -> &str {
        &self.0.message
    }

    pub(crate) fn place(&self) -> Option<&Place> {
        self.0.place.as_ref()
    }

    pub(crate) fn advice(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(place) = self.place() {
            write!(f, "{place}: ")?;
        }
        f.write_str(self.message())?;
        self.advice().map_or(Ok(()), |hint| write!(f, " (hint: {hint})"))
    }
}

impl std::error::Error for Error {}

/// Up to `count` of `names`, those most like `wrong` first, as a list for a hint.
pub(crate) fn nearest<'a>(wrong: &str, names: impl IntoIterator<Item = &'a str>, count: usize) -> String {
    let key = |name: &str| name.chars().take(EXCERPT_MARGIN).collect::<String>().to_lowercase();
    let wrong = key(wrong);
    let mut ranked: Vec<_> =
        names.into_iter().map(|name| (strsim::jaro_winkler(&wrong, &key(name)), name)).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(b.1)));
    ranked.dedup_by_key(|entry| entry.1);
    let shown: Vec<_> = ranked.iter().take(count).map(|entry| entry.1).collect();
    let more = if ranked.len() > count { ", ..." } else { "" };
    format!("{}{more}", shown.join(", "))
}
