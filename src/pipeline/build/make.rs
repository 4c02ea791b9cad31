//! The depfile, through which Make or Ninja knows when to build a library again.

use std::path::{Component, Path, PathBuf};

use super::manifest::Manifest;
use super::whole;
use crate::common::error::Result;
use crate::common::store::Store;
use crate::model::file_stem;

/// The store's note of how Make spells the folder, and of the way from there to where Make runs.
const MAKES_FOLDERS: &str = "make";
const MAKEFILES: [&str; 3] = ["GNUmakefile", "makefile", "Makefile"];

/// The names of the stamp and of the depfile.
pub fn file_names(library: &str) -> (String, String) {
    let stem = file_stem(library);
    (format!("{stem}.stamp"), format!("{stem}.d"))
}

/// Make knows a target by its spelling, so a build by hand from another folder keeps the one that Make
/// uses. Inputs count from where Make runs, so that a copy of the project watches its own files.
pub fn depfile(manifest: &Manifest, out: &Path, inputs: &[PathBuf], store: &Store) -> Result<String> {
    let ((stamp, name), here, folder) = (file_names(&manifest.name), whole(Path::new("."))?, whole(out)?);
    let own = (out.to_owned(), relative(&here, &folder));
    if std::env::var_os("MAKELEVEL").is_some() {
        store.put(MAKES_FOLDERS, &own)?;
    }
    let foreseen = || {
        Some((
            spelling_in_makefile(manifest.folder(), &folder.join(name))?,
            relative(manifest.folder(), &folder),
        ))
    };
    let (spelling, way_back) = store.get(MAKES_FOLDERS).or_else(foreseen).unwrap_or(own);
    let base = whole(&folder.join(way_back)).unwrap_or(here);
    let inputs: Vec<PathBuf> = inputs.iter().map(|path| relative(path, &base)).collect();
    Ok(rule(&spelling.join(stamp), &inputs))
}

/// How a Makefile in `project` that names `depfile` spells its folder. Before Make's first run, nothing else tells.
fn spelling_in_makefile(project: &Path, depfile: &Path) -> Option<PathBuf> {
    let text = MAKEFILES.iter().find_map(|name| std::fs::read_to_string(project.join(name)).ok())?;
    let named = text.split_whitespace().map(Path::new).filter(|word| word.file_name() == depfile.file_name());
    let is_meant = |folder: &&Path| whole(&project.join(folder)).ok().as_deref() == depfile.parent();
    named.filter_map(Path::parent).find(is_meant).map(Path::to_owned)
}

/// The way from `base` to `path`; or all of `path` if they share only the root, as a project and its PDK may.
fn relative(path: &Path, base: &Path) -> PathBuf {
    let mut shared = path.components().zip(base.components()).take_while(|pair| pair.0 == pair.1);
    let is_near = shared.any(|pair| matches!(pair.0, Component::Normal(_)));
    pathdiff::diff_paths(path, base).filter(|_| is_near).unwrap_or_else(|| path.to_owned())
}

/// A rule as Make and Ninja read it. Each input also gets an empty rule, so that deleting one is no error.
fn rule(target: &Path, inputs: &[PathBuf]) -> String {
    let word = |path: &Path| {
        // These have no escape. Make reads `?` as a wildcard, and Ninja finds no such file and builds again.
        let text = path.to_string_lossy().replace(|c: char| c.is_control() || "=;|".contains(c), "?");
        let text = if cfg!(windows) { text.replace('\\', "/") } else { text.replace(':', "\\:") };
        text.replace('$', "$$").replace(' ', "\\ ").replace('#', "\\#")
    };
    let listed: String = inputs.iter().map(|path| format!(" \\\n  {}", word(path))).collect();
    let empty: String = inputs.iter().map(|path| format!("{}:\n", word(path))).collect();
    format!("{}:{listed}\n\n{empty}", word(target))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_become_an_assignment_or_a_recipe() {
        let text = rule(Path::new("a b.stamp"), &["p=1;$x#.lib".into()]);
        assert_eq!(text, "a\\ b.stamp: \\\n  p?1?$$x\\#.lib\n\np?1?$$x\\#.lib:\n");
    }
}
