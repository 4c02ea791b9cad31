//! The HTML pages, each one file that works offline, and their charts.

mod campaign;
mod index;
mod insides;
mod model;
mod plot;
mod swap;

use serde_json::Value;

pub use campaign::campaign;
pub use index::index;
pub use model::render;
pub use plot::{Axis, stacked};
pub use swap::swap;

use crate::common::error::{Error, Result};

/// `body` is a template that extends the one page that all share.
fn page(body: &str, context: Value) -> Result<String> {
    let render = || {
        let mut tera = tera::Tera::default();
        tera.add_raw_templates([("base.html", include_str!("base.html")), ("page.html", body)])?;
        tera.render("page.html", &tera::Context::from_serialize(&context)?)
    };
    render().map_err(|cause| Error::new(format!("cannot make the report: {cause}")))
}

/// A file's name as part of a relative address.
fn address(name: &str) -> String {
    name.bytes()
        .map(|byte| {
            if byte.is_ascii_alphanumeric() || b"._-".contains(&byte) {
                char::from(byte).to_string()
            } else {
                format!("%{byte:02X}")
            }
        })
        .collect()
}
