//! The flags that several commands share, so that one idea has one spelling.

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::terminal::Terminal;
use super::values::{OneOrRange, Parsed, one_of, parameter, per_cent, positive, seconds, temperatures, word};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::text::shell_word;
use crate::common::units::literal;
use crate::emit::Templates;
use crate::methods::wavelet;
use crate::methods::wavelet::{Companding, MOST_BASES};
use crate::netlist;
use crate::netlist::{Circuit, InputDialect, Netlist, Severity};
use crate::simulator::{Cluster, Ngspice};

#[derive(clap::Args)]
#[command(next_help_heading = "Netlist")]
pub struct NetlistFlags {
    /// Also read this file, or one .lib section of it
    #[arg(long = "include", value_name = "FILE[:SECTION]")]
    includes: Vec<PathBuf>,
    /// Set a parameter of the netlist or of the subcircuit
    #[arg(long = "param", value_name = "NAME=VALUE", value_parser = parameter)]
    parameters: Vec<(String, String)>,
    /// Read this section wherever a `.lib FILE SECTION` card's file has it, as for a process corner
    #[arg(long, value_name = "NAME")]
    section: Option<String>,
    /// Simulate at this temperature; `compile` also takes LO:HI, for one model that follows it [default: the deck's, or 27]
    #[arg(long, value_name = "CELSIUS", value_parser = temperatures, allow_hyphen_values = true)]
    temp: Option<OneOrRange<f64>>,
}

/// Apart from the other netlist flags, since on commands that read waveforms `--from` starts a range.
#[derive(clap::Args)]
#[command(next_help_heading = "Netlist")]
pub struct CircuitFlags {
    /// Whose netlist it is [default: what each file's text and name show]
    #[arg(long = "from", value_name = "DIALECT", value_parser = word::<InputDialect>())]
    dialect: Option<InputDialect>,
    /// Draw random parameters and mismatch, once for all runs; N picks the draw [default: nominal values]
    #[arg(long, value_name = "N")]
    mismatch: Option<u32>,
    #[command(flatten)]
    files: NetlistFlags,
}

impl CircuitFlags {
    pub fn options(&self) -> Result<netlist::Options> {
        self.files.options().map(|_| self.options_and_range().0)
    }

    /// Those that were given, each after a space, for a command in a hint.
    pub fn words(&self) -> String {
        let NetlistFlags { includes, parameters, section, temp } = &self.files;
        let temp = temp.map(|given| match given {
            OneOrRange::One(celsius) => literal(celsius),
            OneOrRange::Range(low, high) => format!("{}:{}", literal(low), literal(high)),
        });
        let all = (includes.iter().map(|path| ("include", path.to_string_lossy().into_owned())))
            .chain(parameters.iter().map(|(name, value)| ("param", format!("{name}={value}"))))
            .chain(section.clone().map(|name| ("section", name)))
            .chain(temp.map(|celsius| ("temp", celsius)))
            .chain(self.dialect.map(|dialect| ("from", <&str>::from(dialect).to_owned())))
            .chain(self.mismatch.map(|draw| ("mismatch", draw.to_string())));
        all.map(|(flag, value)| format!(" --{flag}={}", shell_word(&value))).collect()
    }

    /// With a range of temperatures, the options have none.
    pub fn options_and_range(&self) -> (netlist::Options, Option<(f64, f64)>) {
        let (options, range) = self.files.options_and_range();
        (netlist::Options { dialect: self.dialect, mismatch: self.mismatch, ..options }, range)
    }
}

impl NetlistFlags {
    pub fn options(&self) -> Result<netlist::Options> {
        match self.options_and_range() {
            (options, None) => Ok(options),
            _ => {
                Err(Error::new("only `compile` takes a range of temperatures").hint("give --temp one value"))
            }
        }
    }

    fn options_and_range(&self) -> (netlist::Options, Option<(f64, f64)>) {
        let (temperature, range) = match self.temp {
            Some(OneOrRange::One(celsius)) => (Some(celsius), None),
            Some(OneOrRange::Range(low, high)) => (None, Some((low, high))),
            None => (None, None),
        };
        let include = |given: &PathBuf| match given.to_str().and_then(|text| text.rsplit_once(':')) {
            Some((file, section)) if !given.exists() && !section.contains(['/', '\\']) => {
                (file.into(), Some(section.to_owned()))
            }
            _ => (given.clone(), None),
        };
        let options = netlist::Options {
            includes: self.includes.iter().map(include).collect(),
            parameters: self.parameters.clone(),
            section: self.section.clone(),
            temperature,
            ..netlist::Options::default()
        };
        (options, range)
    }
}

/// Lift a subcircuit, with a warning for each library that is missing but was not needed.
pub fn lift(
    netlist: &Netlist,
    name: &str,
    simulator: &SimulatorFlags,
    terminal: &Terminal,
) -> Result<Circuit> {
    let circuit = netlist.circuit(name)?;
    for missing in netlist.missing_files() {
        terminal.warning(
            &missing.hint(format!("going on without it, since all that `{name}` uses is defined elsewhere")),
        );
    }
    if circuit.is_model {
        let warning = Error::new(format!("this `{name}` is itself a model that macromod wrote"));
        terminal.warning(&warning.at(circuit.place.clone()).hint("give the transistor-level netlist"));
    }
    netlist.unused_temperature().inspect(|warning| terminal.warning(warning));
    if circuit.lifted.compiled_device().is_some() && simulator.osdi.is_empty() {
        netlist.osdi_commands().for_each(|warning| terminal.warning(&warning));
    }
    circuit.lifted.remarks.notes.iter().for_each(|note| terminal.note(note));
    circuit.lifted.remarks.warnings.iter().for_each(|warning| terminal.warn_once(warning));
    Ok(circuit)
}

#[derive(clap::Args)]
#[command(next_help_heading = "Simulator")]
pub struct SimulatorFlags {
    /// The ngspice program [default: ngspice on the PATH]
    #[arg(long, value_name = "PATH")]
    ngspice: Option<PathBuf>,
    /// Load this compiled Verilog-A device model, which runs its code; may be repeated
    #[arg(long, value_name = "FILE")]
    pub osdi: Vec<PathBuf>,
    /// Simulations and fitting threads at once [default: one for each core]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZero<u16>>,
    /// Stop any one simulation after this long
    #[arg(long, value_name = "SECONDS", default_value = "120", value_parser = seconds)]
    timeout: Duration,
    /// Run each simulation through this command, such as 'srun -n1 --exact'
    #[arg(long, value_name = "COMMAND", value_parser = command_words)]
    launcher: Option<Words>,
    /// Where each simulation gets its folder [default: the temporary one; with --launcher, the current one]
    #[arg(long, value_name = "DIR")]
    job_folder: Option<PathBuf>,
}

/// Clap would take a bare `Vec` for a flag with several values.
#[derive(Clone)]
struct Words(String, Vec<String>);

/// Split as a shell would, though none is run.
fn command_words(text: &str) -> Parsed<Words> {
    // On Windows a backslash parts folders, and escapes nothing.
    let escaped = if cfg!(windows) { text.replace('\\', r"\\") } else { text.to_owned() };
    let mut words = shlex::split(&escaped)
        .filter(|words| !words.is_empty())
        .ok_or("expected a program and its arguments, with any quotes closed")?;
    // Jobs run in their own folders, where a relative path would point nowhere.
    if let Some(path) =
        std::path::absolute(&words[0]).ok().filter(|_| Path::new(&words[0]).components().count() > 1)
    {
        words[0] = path.to_string_lossy().into_owned();
    }
    Ok(Words(text.to_owned(), words))
}

impl SimulatorFlags {
    /// Nothing if the user named no ngspice, and there is none to be started.
    pub fn start_if_present(&self) -> Result<Option<Ngspice>> {
        let is_present = self.ngspice.is_some() || self.launcher.is_some() || Ngspice::is_on_path();
        is_present.then(|| self.start()).transpose()
    }

    /// Sizes the pool of threads that run the fits and wait for the simulator's jobs.
    pub fn start_threads(&self) {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        let jobs = self.jobs.map_or(cores, |jobs| jobs.get().into());
        // Fails only if the pool is already there, and then that one serves.
        let _ = rayon::ThreadPoolBuilder::new().num_threads(jobs).build_global();
    }

    pub fn start(&self) -> Result<Ngspice> {
        let launcher = self.launcher.as_ref().map(|words| words.1.clone());
        let folder = self.job_folder.clone().or(launcher.as_ref().map(|_| ".".into()));
        self.start_threads();
        Ngspice::find(
            self.ngspice.as_deref(),
            self.timeout,
            Cluster { launcher: launcher.unwrap_or_default(), folder },
        )?
        .with_osdi(&self.osdi)
    }

    /// The same flags, for another command.
    pub fn words(&self) -> Vec<String> {
        let shown = |path: &Option<PathBuf>| path.as_ref().map(|path| path.to_string_lossy().into_owned());
        let flags = [
            ("ngspice", shown(&self.ngspice)),
            ("jobs", self.jobs.map(|jobs| jobs.to_string())),
            ("timeout", Some(self.timeout.as_secs_f64().to_string())),
            ("launcher", self.launcher.as_ref().map(|words| words.0.clone())),
            ("job-folder", shown(&self.job_folder)),
        ];
        let osdi = self.osdi.iter().map(|file| ("osdi", Some(file.to_string_lossy().into_owned())));
        flags
            .into_iter()
            .chain(osdi)
            .filter_map(|(flag, value)| Some(format!("--{flag}={}", value?)))
            .collect()
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Faults")]
pub struct SeverityFlags {
    /// The resistance of a short
    #[arg(long, value_name = "OHMS", default_value = "1", value_parser = positive)]
    short: f64,
    /// The resistance of an open
    #[arg(long, value_name = "OHMS", default_value = "100meg", value_parser = positive)]
    open: f64,
}

impl SeverityFlags {
    pub fn get(&self) -> Severity {
        Severity { short_ohms: self.short, open_ohms: self.open }
    }
}

#[derive(clap::Args)]
pub struct TemplateFlags {
    /// A folder of Tera templates that replace the built-in ones of the same names
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    templates: Option<PathBuf>,
}

impl TemplateFlags {
    pub fn load(&self) -> Result<Templates> {
        Templates::new(self.templates.as_deref())
    }
}

#[derive(clap::Args)]
pub struct LimitFlags {
    /// Exit with status 3 if any bench's rms error is above this
    #[arg(long, value_name = "PER_CENT", value_parser = per_cent, help_heading = "Output")]
    pub max_error: Option<f64>,
}

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Fit")]
pub struct WaveletFlags {
    /// The largest relative error of the curve [default: 0.5%; for a subcircuit's DC curve, 0.1%]
    #[arg(long, value_name = "PER_CENT", value_parser = per_cent)]
    tolerance: Option<f64>,
    /// Use this many basis functions, whatever the error
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(..=MOST_BASES as i64))]
    bases: Option<u16>,
    /// How the input is warped; auto keeps the smallest model that meets the tolerance
    #[arg(long, value_name = "KIND", default_value = "auto",
          value_parser = one_of(<Companding as strum::VariantArray>::VARIANTS.iter().map(|&kind| (kind.into(), Choice(Some(kind)))).chain([("auto", Choice(None))]).collect()))]
    companding: Choice,
}

/// Clap would take a bare `Option` for a flag that may be left out.
#[derive(Clone, Copy)]
struct Choice(Option<Companding>);

impl WaveletFlags {
    pub fn request(&self) -> wavelet::Request {
        wavelet::Request {
            per_cent: self.tolerance,
            bases: self.bases.map(usize::from),
            companding: self.companding.0,
        }
    }
}

/// A file's name as a word that every dialect takes; `prefix` goes before one that is none.
pub fn name_after(path: &Path, prefix: &str) -> String {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    let parts: Vec<_> =
        stem.split(|c: char| !c.is_ascii_alphanumeric()).filter(|part| !part.is_empty()).collect();
    let name = parts.join("_");
    if name.starts_with(|c: char| c.is_ascii_alphabetic()) { name } else { format!("{prefix}{name}") }
}

pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}
