//! `macromod compile`.

use std::path::PathBuf;

use super::args::{CircuitFlags, SeverityFlags, SimulatorFlags, WaveletFlags};
use super::drop_in::{self, Order};
use super::product::OutputFlags;
use super::terminal::Terminal;
use super::values::OneOrRange;
use super::{Finished, args, values};
use crate::bench::{Harness, Pin, Role, Seen};
use crate::common::error::{Error, Result};
use crate::common::progress::{Progress, Silent};
use crate::common::text::shell_word;
use crate::common::trace::Tolerance;
use crate::common::units::round_to;
use crate::emit::Templates;
use crate::methods::mmgsd::Estimator;
use crate::model::{GOOD, Kind, Origin, USUAL_CELSIUS, check_name};
use crate::netlist::{Circuit, Netlist, Options, Randomness};
use crate::pipeline::verify::Tools;
use crate::pipeline::{Choices, DEFAULT_SEED, Job, Request, assign, roles_by_name};
use crate::{kinds, swap};

/// Fit a model to a subcircuit, verify it in ngspice, and write it in every dialect
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  macromod compile opamp.cir --subckt opamp --as opamp --pins=in+,in-,out,2.5,-2.5 -o out"
)]
pub struct Args {
    /// A SPICE library or a whole deck
    netlist: PathBuf,
    #[command(flatten)]
    block: BlockFlags,
    /// Model the block with this fault in it; `macromod faults --list` names them
    #[arg(long, value_name = "NAME", help_heading = "Faults")]
    fault: Option<String>,
    #[command(flatten)]
    severity: SeverityFlags,
    /// Measure the offset's spread over this many draws of the process's mismatch, and put it in the header
    #[arg(long, value_name = "DRAWS", value_parser = clap::value_parser!(u32).range(2..=10_000))]
    spread: Option<u32>,
    /// The model's name [default: the subcircuit's, with any fault after it]
    #[arg(long, help_heading = "Output")]
    name: Option<String>,
    #[command(flatten)]
    output: OutputFlags,
    #[command(flatten)]
    reading: CircuitFlags,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

/// Which subcircuit is modelled, and how.
#[derive(clap::Args, Clone)]
pub struct BlockFlags {
    /// The subcircuit to model [default: the only one that no other uses]
    #[arg(long, value_name = "NAME")]
    subckt: Option<String>,
    /// The kind of block; or `reduced` for the same circuit made cheaper, or `logic` for its gates as events [default: the one that the pins' roles and its behaviour make]
    #[arg(long = "as", value_name = "KIND", value_parser = values::one_of(Form::all()))]
    form: Option<Form>,
    /// One word for each pin, in .subckt order: a role (in+, in-, in, in=LO:HI, out, out+, out-, vin=VOLTS, en=VOLTS,
    /// fb, vcm=VOLTS, iin, iout, phi1, phi2), a voltage to hold it at (-2.5), a current into it (-5.5uA), or nc [default: from the names, and from what the pins do in the deck]
    #[arg(long, value_name = "WORD,...", value_delimiter = ',', allow_hyphen_values = true)]
    pins: Option<Vec<Role>>,
    /// One pin's word by the pin's name, as in vdd=3.3 or plus=in+; the rest follow from their names (repeatable)
    #[arg(long = "pin", value_name = "NAME=WORD", value_parser = named_role, conflicts_with = "pins")]
    named_pins: Vec<(String, Role)>,
    /// Scale every pin's voltage: to this supply from pin to pin, or to a share such as 90%. LO:HI makes one model that
    /// follows its supply over that range
    #[arg(long, value_name = "VOLTS", value_parser = values::supplies)]
    supply: Option<OneOrRange<Tolerance>>,
    /// `recursive` is the MMGSD paper's own estimator, for comparison
    #[arg(long, default_value = "refined", value_parser = values::word::<Estimator>())]
    method: Estimator,
    /// The load capacitances that matter most to an amplifier, a comparator or a stage [default: from none up
    /// to where it rings, or slows]
    #[arg(long, value_name = "LO:HI", value_parser = values::capacitances)]
    cload: Option<(f64, f64)>,
    /// Make the fastest model that holds --max-error (2% without it), and say what that leaves out
    #[arg(long)]
    lean: bool,
    /// Draw other circuits to train and judge the model in
    #[arg(long, value_name = "N", default_value_t = DEFAULT_SEED)]
    seed: u64,
    /// The input's range, in volts or amperes; a driver's logic levels [default: the supplies]
    #[arg(long, value_name = "LO:HI", value_parser = values::range, allow_hyphen_values = true, help_heading = "Drivers, static and sampled blocks")]
    range: Option<(f64, f64)>,
    /// The voltage at which a current output is held [default: between the supplies], or to which a
    /// driver's load pulls it up [default: the supply]
    #[arg(long, value_name = "VOLTS", value_parser = values::number, allow_hyphen_values = true, help_heading = "Drivers, static and sampled blocks")]
    bias: Option<f64>,
    /// The frequency of a sampled block's clocks
    #[arg(long, value_name = "HZ", value_parser = values::positive, help_heading = "Drivers, static and sampled blocks")]
    clock: Option<f64>,
    /// A regulator's load, in amperes [default: from none to half its current limit]
    #[arg(long, value_name = "LO:HI", value_parser = values::currents, allow_hyphen_values = true, help_heading = "Regulators and stages")]
    load: Option<(f64, f64)>,
    /// The capacitor on a regulator's output [default: 10 uF for each ampere of load]
    #[arg(long, value_name = "FARADS", value_parser = values::not_negative, help_heading = "Regulators and stages")]
    cout: Option<f64>,
    /// The highest frequency that a stage's model must hold at [default: twice its bandwidth]
    #[arg(long, value_name = "HZ", value_parser = values::positive, help_heading = "Regulators and stages")]
    band: Option<f64>,
    #[command(flatten)]
    wavelets: WaveletFlags,
}

fn named_role(text: &str) -> values::Parsed<(String, Role)> {
    let (name, word) =
        text.split_once('=').ok_or("expected a pin's name, `=`, and its word, such as vdd=3.3")?;
    Ok((name.to_owned(), word.parse()?))
}

/// What a subcircuit is written as.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Model(Kind),
    Reduced,
    Logic,
}

impl Form {
    fn all() -> Vec<(&'static str, Self)> {
        let models = kinds::of_circuits().into_iter().map(|kind| (kind.word, Self::Model(kind)));
        models.chain([("reduced", Self::Reduced), ("logic", Self::Logic)]).collect()
    }
}

impl BlockFlags {
    fn kind(&self) -> Option<Kind> {
        if let Some(Form::Model(kind)) = self.form { Some(kind) } else { None }
    }

    /// The same, with the words of any `--pin` as those of `--pins`.
    fn with_pins_in_order(&self, circuit: &Circuit) -> Result<Self> {
        let own =
            (!self.named_pins.is_empty()).then(|| roles_by_name(circuit, &self.named_pins)).transpose()?;
        Ok(Self { pins: own.or(self.pins.clone()), ..self.clone() })
    }

    /// The subcircuit, and its name as the user typed it.
    pub fn lift<'a>(
        &'a self,
        netlist: &'a Netlist,
        simulator: &SimulatorFlags,
        terminal: &Terminal,
    ) -> Result<(&'a str, Circuit)> {
        let name = match &self.subckt {
            Some(name) => name.as_str(),
            None => netlist
                .top_subckt()
                .inspect(|name| terminal.note(&format!("the only outermost subcircuit: --subckt {name}")))?,
        };
        let circuit = args::lift(netlist, name, simulator, terminal)?;
        check_name(name).map_err(|error| error.at(circuit.place.clone()))?;
        Ok((name, circuit))
    }

    /// Scale the pins to `--supply`, or into its range. Gives that range, in volts.
    fn scale_supply(
        &self,
        pins: &mut [Pin],
        is_grounded: bool,
        name: &str,
        terminal: &Terminal,
    ) -> Result<Option<(f64, f64)>> {
        let (Some(supply), harness) = (self.supply, Harness::new(name, pins, is_grounded)) else {
            return Ok(None);
        };
        let factor = |supply: Tolerance| match supply {
            Tolerance::PerCent(per_cent) => Ok(per_cent / 100.0),
            Tolerance::Absolute(volts) => harness.check_supply().map(|()| volts / harness.span()),
        };
        let (first, (low, high)) = match supply {
            OneOrRange::One(supply) => (supply, (factor(supply)?, factor(supply)?)),
            OneOrRange::Range(low, high) => {
                (low, harness.check_supply().and(Ok((factor(low)?, factor(high)?)))?)
            }
        };
        let nominal = 1f64.clamp(low, high);
        if matches!(first, Tolerance::Absolute(_)) && !(0.5..=2.0).contains(&nominal) {
            terminal.warn(&format!(
                "--supply is in volts, so it scales --pins to {:.0} %; a share needs its sign, as in 90%",
                100.0 * nominal
            ));
        }
        pins.iter_mut().for_each(|pin| pin.role = pin.role.scaled(nominal));
        Ok((low < high).then(|| [low, high].map(|factor| round_to(factor * harness.span(), 9)).into()))
    }

    /// `command` is the command so far, without these flags, for a hint to complete.
    pub fn job<'a>(
        &self,
        name: &'a str,
        circuit: &'a Circuit,
        origin: Origin,
        command: String,
        max_error: Option<f64>,
        terminal: &Terminal,
    ) -> Result<Job<'a>> {
        if self.form.is_some() && self.kind().is_none() {
            return Err(Error::new("this command needs a fitted model")
                .hint("give --as a kind of block, or leave it out"));
        }
        let (kind, mut pins) = assign(
            circuit,
            &Request {
                kind: self.kind(),
                kinds: kinds::of_circuits(),
                roles: self.with_pins_in_order(circuit)?.pins,
                command,
            },
            terminal,
        )?;
        let is_grounded = circuit.lifted.conducts_to_ground();
        let supplies = self.scale_supply(&mut pins, is_grounded, name, terminal)?;
        if !kind.follows_ranges && supplies.or(origin.temperatures).is_some() {
            return Err(Error::new(format!(
                "the model of {} cannot follow a range of supplies or temperatures",
                kind.noun
            ))
            .hint(
                "give --supply and --temp one value each; `macromod build` makes a model for each corner",
            ));
        }
        let Self { method: estimator, cload, range, bias, clock, load, cout, band, .. } = *self;
        let choices = Choices {
            estimator,
            cload,
            range,
            bias,
            clock,
            curve: self.wavelets.request(),
            load,
            cout,
            band,
        };
        let job =
            kinds::job((name, circuit), (kind, pins), choices, Origin { supplies, ..origin }, terminal)?;
        if circuit.lifted.needs_finger_bins {
            terminal
                .note("transistors are binned by the width of a finger, in ngspice's mode ngbehavior=hsa");
        }
        if job.origin.randomness == Some(Randomness::Nominal) {
            terminal.note("random parameters are nominal; --mismatch N takes a draw");
        }
        let lean = self.lean.then(|| max_error.unwrap_or(GOOD));
        Ok(Job { is_kind_given: self.form.is_some(), seed: self.seed, lean, ..job })
    }

    /// The same with what the deck shows of the block, where its pins' names leave their roles open.
    fn inferred(
        &self,
        (netlist, circuit): (&Netlist, &Circuit),
        simulator: &SimulatorFlags,
        terminal: &Terminal,
    ) -> Option<(Self, Vec<Seen>)> {
        let request = Request { kind: self.kind(), kinds: kinds::of_circuits(), ..Request::default() };
        if self.pins.is_some() || !self.named_pins.is_empty() || assign(circuit, &request, &Silent).is_ok() {
            return None;
        }
        let (ngspice, templates) = (simulator.start_if_present().ok()??, Templates::new(None).ok()?);
        let tools = Tools::new(&ngspice, &templates, None, terminal);
        let (found, seen) = swap::infer(netlist, circuit, self.kind(), &tools)
            .inspect_err(|error| {
                terminal.note(&format!("the deck does not show its pins' roles: {}", error.message()))
            })
            .ok()??;
        terminal.note(&format!("from its behaviour in the deck: {}", found.flags()));
        let flags = Self {
            form: Some(Form::Model(found.kind)),
            range: self.range.or(found.range),
            load: self.load.or(found.load),
            cout: self.cout.or(found.cout),
            pins: Some(found.roles),
            ..self.clone()
        };
        Some((flags, seen))
    }
}

/// The circuit with a subcircuit that has the model's name, and any fault that it is of.
pub fn as_modelled(circuit: Circuit, name: &str, origin: &Origin) -> Result<Circuit> {
    match origin.subckt {
        Some(_) => circuit
            .with_copy(name, origin.fault.as_ref().map(|(fault, severity)| (fault.as_str(), *severity))),
        None => Ok(circuit),
    }
}

fn check_spread(job: &Job) -> Result<()> {
    match (job.kind.follows_ranges, job.origin.randomness) {
        (false, _) => {
            Err(Error::new(format!("--spread does nothing for {}", job.kind.noun)).hint("leave it out"))
        }
        (_, None) => {
            Err(Error::new(format!("`{}` has no random parameter, so its offset has no spread", job.name))
                .at(job.circuit.place.clone())
                .hint(
                    "read the process's mismatch models, with --section or --include; or leave --spread out",
                ))
        }
        _ => Ok(()),
    }
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let (mut options, temperatures) = args.reading.options_and_range();
    let mut netlist = Netlist::read(&args.netlist, &options)?;
    if let Some((low, high)) = temperatures {
        options.temperature = Some(netlist.own_temperature().unwrap_or(USUAL_CELSIUS).clamp(low, high));
        netlist.set_options(&options);
    }
    let (name, circuit) = args.block.lift(&netlist, &args.simulator, terminal)?;
    let [path, subckt, out] =
        [&args.netlist.to_string_lossy(), name, &args.output.out.to_string_lossy()].map(shell_word);
    let command = format!("macromod compile {path}{} --subckt {subckt} -o {out}", args.reading.words());
    let after = |fault: &String| {
        format!("{name}_{}", fault.to_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "_"))
    };
    let own_name = args.name.clone().or(args.fault.as_ref().map(after)).unwrap_or_else(|| name.to_owned());
    check_name(&own_name)?;
    let (subckt, nominal) = (name.to_owned(), options.clone());
    let origin = Origin {
        temperatures,
        file: args::file_name(&args.netlist),
        subckt: (!own_name.eq_ignore_ascii_case(name) || args.fault.is_some()).then(|| name.to_owned()),
        fault: args.fault.clone().map(|fault| (fault, args.severity.get())),
        section: options.section,
        dialect: options.dialect,
        parameters: options.parameters,
        ..Origin::default()
    };
    if let Some(form @ (Form::Reduced | Form::Logic)) = args.block.form {
        let circuit = &Circuit { name: own_name.clone(), ..as_modelled(circuit, &own_name, &origin)? };
        let pins = args.block.with_pins_in_order(circuit)?.pins;
        let (roles, out, max_error) = (pins.as_deref(), &args.output.out, args.output.limit.max_error);
        return drop_in::run(
            &Order {
                form: if form == Form::Logic { drop_in::Form::Logic } else { drop_in::Form::Fitted },
                openvaf: args.output.compiled.openvaf.as_deref(),
                templates: &args.output.templates.load()?,
                circuit,
                roles,
                inputs: &netlist.files,
                out,
                max_error,
                file: &own_name,
            },
            &args.simulator,
            terminal,
        );
    }
    let inferred = args.block.inferred((&netlist, &circuit), &args.simulator, terminal);
    let (block, seen) = inferred.as_ref().map_or((&args.block, &[][..]), |found| (&found.0, &found.1));
    let (name, circuit) = (own_name.as_str(), as_modelled(circuit, &own_name, &origin)?);
    let job = block.job(name, &circuit, origin, command, args.output.limit.max_error, terminal)?;
    let mut mismatched = Vec::new();
    for draw in 1..=args.spread.unwrap_or(0) {
        check_spread(&job)?;
        netlist.set_options(&Options { mismatch: Some(draw), ..nominal.clone() });
        mismatched.push(as_modelled(netlist.circuit(&subckt)?, name, &job.origin)?);
    }
    let job = Job { mismatched: &mismatched, seen, ..job };
    let product = args.output.open(name, &netlist.files, &args.simulator, terminal)?;
    let ngspice = args.simulator.start()?;
    let (model, verification) = kinds::compile(&job, &product.tools(&ngspice, terminal))?;
    let headline = job.kind.tells_method.then(|| model.method.to_string());
    let speeds =
        verification.compiled.iter().flatten().map(|compiled| compiled.speed).chain([verification.speed]);
    let figures =
        (model.evidence.verdict(model.kind).0, speeds.flatten().map(|speed| speed.speed_up).reduce(f64::max));
    let mut finished = product.write(model, &verification, headline, terminal)?;
    if args.fault.is_none() {
        let (roles, file): (Vec<_>, _) =
            (job.pins.iter().map(|pin| pin.role).collect(), format!("{name}_reduced"));
        let (circuit, templates) =
            (&Circuit { name: name.to_owned(), ..circuit.clone() }, Templates::new(None)?);
        let (inputs, out) = (&netlist.files, &args.output.out);
        let order = Order {
            form: drop_in::Form::Reduced,
            openvaf: None,
            templates: &templates,
            circuit,
            roles: Some(&roles),
            inputs,
            out,
            max_error: None,
            file: &file,
        };
        let tools = Tools::new(&ngspice, &templates, None, terminal);
        drop_in::beside(&mut finished, figures, &order, (&args.simulator, &tools), terminal);
    }
    Ok(finished)
}
