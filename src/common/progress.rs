//! How long steps tell their caller what they are doing. Only the command line prints it.

use super::error::Error;

pub trait Progress: Sync {
    /// What is going on now; the next call replaces it.
    fn status(&self, text: &str);
    /// Something that was decided for the user.
    fn note(&self, text: &str);
    fn warn(&self, text: &str);
    /// A warning that many runs may give, and that is shown once.
    fn warn_once(&self, warning: &Error) {
        self.warn(&warning.to_string());
    }
}

/// For a step that is only tried.
pub struct Silent;

impl Progress for Silent {
    fn status(&self, _: &str) {}
    fn note(&self, _: &str) {}
    fn warn(&self, _: &str) {}
}
