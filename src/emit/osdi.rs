//! The subcircuit around a compiled Verilog-A module, which stands in ngspice where the circuit did.

use std::path::Path;

use super::guards::{Guards, WAIVER};
use super::{Dialect, header, names};
use crate::common::error::{Error, Result};
use crate::common::units::literal;
use crate::model::{Model, file_stem};

/// The file names of the compiled module, and of its subcircuit.
pub fn file_names(model_name: &str) -> [String; 2] {
    ["osdi", "osdi.lib"].map(|ending| format!("{}.{ending}", file_stem(model_name)))
}

/// The commands that load `binary`, or the copy of it that lies beside or below the file that holds them.
///
/// ngspice counts a relative path from the deck, but from version 43 it adds the folder of each included file to
/// `sourcepath`, which is searched here. It keeps the letter case only of lines that start with `pre_osdi`, hence the
/// alias. It also rewrites some text within quotes, so a path with any such is refused.
pub fn loading(binary: &Path) -> Result<String> {
    let whole = std::path::absolute(binary).map_err(|cause| Error::io("find", binary, &cause))?;
    let text = whole.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
    let is_plain = |c: char| c.is_alphanumeric() && c != '\u{b5}' || " /._-+,@:=()~%&#".contains(c);
    let has_ground = text.split([' ', '(', ')', ',', '=']).any(|word| word.eq_ignore_ascii_case("gnd"));
    if !text.chars().all(is_plain) || text.contains("  ") || has_ground {
        return Err(Error::new(format!("ngspice could not load a compiled model from {}", whole.display()))
            .hint("give -o a folder, and the model a name, of letters, digits, single spaces and . _ -"));
    }
    let mut parts = text.rsplit('/');
    let (file, folder) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
    Ok(format!(
        "pre_alias osdi_set setcs
pre_osdi_set mm_module = '{text}'
pre_osdi_set mm_names = ( '{folder}/{file}' '{file}' )
pre_set silent_fileio
pre_foreach mm_folder $sourcepath
pre_foreach mm_name $mm_names
pre_fopen mm_file \"$mm_folder/$mm_name\"
pre_if $mm_file ge 0
pre_fclose $mm_file
pre_set mm_module = \"$mm_folder/$mm_name\"
pre_end
pre_end
pre_end
pre_unset silent_fileio
pre_osdi $mm_module"
    ))
}

/// `module` is the name that it was compiled under. With `is_waived`, its guards are off by default.
pub fn subcircuit(model: &Model, module: &str, is_waived: bool) -> String {
    around(model, (&format!("mm_{module}"), module), model.pins.len(), is_waived)
}

/// The subcircuit of each of the models that were compiled as one [bundle](super::Templates::bundle), under its header.
/// The commands that load the bundle's `binary` stand before the first.
pub fn members(models: &[&Model], headers: &[&str], module: &str, binary: &Path) -> Result<Vec<String>> {
    let terminals = models.iter().map(|model| model.pins.len()).max().unwrap_or_default();
    let mut before =
        format!("* The compiled models, in one module.\n.control\n{}\n.endc\n", loading(binary)?);
    let member = |(at, model): (usize, &&Model)| {
        let (card, body) = (format!("mm_{module}_{}", at + 1), format!("{module} member={}", at + 1));
        let header = headers.get(at).map(|header| format!("{header}\n")).unwrap_or_default();
        std::mem::take(&mut before) + &header + &around(model, (&card, &body), terminals, false)
    };
    Ok(models.iter().enumerate().map(member).collect())
}

/// The header of a [`library`].
pub fn header_of(library: &str) -> &str {
    library.split_once("\n.control\n").map_or("", |parts| parts.0)
}

/// The model card has a name and a body. Of its device's `terminals`, those beyond the model's pins are grounded.
fn around(model: &Model, (card, body): (&str, &str), terminals: usize, is_waived: bool) -> String {
    let (name, ports) = (&model.name, names::ports(&model.pins, &model.name, Dialect::Ngspice));
    let those = |global: bool| {
        let chosen = ports.iter().zip(&model.pins).filter(move |pair| pair.1.global == global);
        chosen.map(|pair| pair.0)
    };
    let mut parameters: Vec<_> =
        header::parameters(model).into_iter().map(|found| (found.0, found.1)).collect();
    parameters.retain(|_| names::can_pass_parameters(model, Dialect::VerilogA));
    // Without this, ngspice would drop an instance's multiplier in silence.
    parameters.push(("m", 1.0));
    parameters.retain(|_| names::takes_parameters(name));
    let fixed: Vec<_> = names::fixed_parameters(model, Dialect::Ngspice).collect();
    let checks: String = fixed.iter().map(|&(word, value)| names::guard(word, value)).collect();
    let mark = if parameters.is_empty() { "" } else { " params:" };
    let declared: String =
        parameters.iter().chain(&fixed).map(|&(word, value)| format!(" {word}={}", literal(value))).collect();
    let passed: String = parameters.iter().map(|(word, _)| format!(" {word}={{{word}}}")).collect();
    let device = format!("Nmodel {}{} {card}{passed}", ports.join(" "), " 0".repeat(terminals - ports.len()));
    let can_waive = Guards::of(model, Dialect::VerilogA, false).is_some_and(|guards| guards.has_waiver);
    let (waiver, device) = match (can_waive && is_waived, can_waive && names::takes_parameters(name)) {
        (true, false) => (String::new(), format!("{device} {WAIVER}=1")),
        (_, true) => {
            (format!(" {WAIVER}={}", u8::from(is_waived)), format!("{device} {WAIVER}={{{WAIVER}}}"))
        }
        (false, false) => (String::new(), device),
    };
    // One model card for all instances: ngspice would copy an inner one for each, and search the copies.
    Dialect::Ngspice.fold(&format!(
        "{}.model {card} {body}\n.subckt {name}{}{mark}{declared}{waiver}\n{checks}{device}\n.ends {name}",
        those(true).map(|port| format!(".global {port}\n")).collect::<String>(),
        those(false).map(|port| format!(" {port}")).collect::<String>(),
    ))
}

/// The whole file. `form` is the one that the model's evidence is of, and `remark` closes the header.
pub fn library(model: &Model, module: &str, binary: &Path, form: &str, remark: &str) -> Result<String> {
    let ports = names::ports(&model.pins, &model.name, Dialect::Ngspice);
    // The module's guards are always on, and its subcircuit passes parameters as the ngspice form does.
    let guards = Guards::of(model, Dialect::Ngspice, false);
    let mut lines = header::of_form(model, &ports, form, guards.as_ref());
    let needs = "This file needs an ngspice with OSDI. It loads the compiled file that lies beside it, or else the \
                 one at the path below.";
    lines.extend([String::new(), format!("{remark} {needs}").trim_start().to_owned()]);
    let header: String = lines.iter().map(|line| format!("* {line}\n")).collect();
    let header = Dialect::Ngspice.fold(&header);
    Ok(format!("{header}\n.control\n{}\n.endc\n{}", loading(binary)?, subcircuit(model, module, false)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_never_read_as_a_command() {
        for path in ["/a/`b`", "/a/$b", "/a/b'c", "/a/b\nshell c", "/a/{b}", "/a gnd b", "/a;b"] {
            assert!(loading(Path::new(path)).is_err(), "{path}");
        }
        assert!(
            loading(Path::new("/My Files (2)/\u{e9}.osdi")).unwrap().contains("/My Files (2)/\u{e9}.osdi'\n")
        );
    }
}
