//! What a deck asks of its circuit: its analyses, the signals that it names, and what its commands change.

use std::collections::BTreeSet;

use super::measures::Measure;
use crate::circuit::{Demands, mentions};
use crate::common::units::literal;
use crate::netlist::token::tokenize;
use crate::netlist::tree::{Kind, Namespace, Tree};
use crate::netlist::{Role, Statement};
use crate::reduce::Assumption;

/// Analyses that the probes are compared in, and those that they cannot be.
const SWEEPS: [&str; 3] = ["tran", "ac", "dc"];
const UNCHECKED: [&str; 7] = ["noise", "tf", "pz", "sens", "disto", "sp", "pss"];
/// Commands that change the circuit, or that may.
const CHANGES: [&str; 6] = ["alter", "altermod", "alterparam", "source", "mc_source", "circbyline"];
/// Cards and commands that show signals, and those that work figures out of them.
const SHOWS: [&str; 9] =
    ["save", "plot", "write", "wrdata", "probe", "hardcopy", "gnuplot", "asciiplot", "iplot"];
const MEASURES: [&str; 9] = ["meas", "measure", "four", "fourier", "print", "let", "fft", "spec", "psd"];
/// What turns a waveform into a figure in a `let`.
const SUMS: [&str; 10] =
    ["mean(", "avg(", "integ(", "deriv(", "vecmax(", "vecmin(", "maximum(", "minimum(", "stddev(", "fft("];
/// A time constant is too short to matter if it is this share of the deck's time step, and under these seconds.
/// The bound keeps a fast deck right when its stimulus is made faster.
const QUICK: (f64, f64) = (0.05, 1e-11);

#[derive(Debug, Clone, PartialEq)]
pub struct Analysis {
    /// As the deck has it, with a dot even if it is a command.
    pub card: String,
    /// The step, stop, start and largest step of a transient, as far as they are given.
    pub times: Vec<f64>,
}

impl Analysis {
    /// One that is always run whole.
    pub fn without_times(card: &str) -> Self {
        Self { card: card.to_owned(), times: Vec::new() }
    }

    /// Whether it is a transient that starts without an operating point.
    pub fn has_uic(&self) -> bool {
        self.card.ends_with("uic")
    }

    pub fn kind(&self) -> &str {
        self.card[1..].split_whitespace().next().unwrap_or_default()
    }

    pub fn start(&self) -> f64 {
        self.times.get(2).copied().unwrap_or(0.0)
    }

    /// Of a transient.
    pub fn longest_step(&self) -> Option<f64> {
        let &[step, end, ..] = &self.times[..] else { return None };
        Some(
            self.times
                .get(3)
                .copied()
                .filter(|&own| own > 0.0)
                .unwrap_or(step.min((end - self.start()) / 50.0)),
        )
    }

    /// The same with results from time zero, ending at `stop` if that is given, and with the same steps.
    pub fn card_until(&self, stop: Option<f64>) -> String {
        let (&[step, end, ..], Some(largest)) = (&self.times[..], self.longest_step()) else {
            return self.card.clone();
        };
        if stop.is_none() && self.start() == 0.0 {
            return self.card.clone();
        }
        let [step, stop, largest] = [step, stop.unwrap_or(end), largest].map(literal);
        format!(".tran {step} {stop} 0 {largest}{}", if self.has_uic() { " uic" } else { "" })
    }
}

#[derive(Default)]
pub struct Requests {
    pub analyses: Vec<Analysis>,
    pub measures: Vec<Measure>,
    /// The analyses and commands whose results are not compared.
    pub unchecked: BTreeSet<String>,
    /// The most that a change may take for granted, and why that is not everything.
    pub bound: Option<(Assumption, String)>,
    pub demands: Demands,
    /// The words of the lines that show signals, and of those that measure them.
    pub shown: Vec<String>,
    pub measured: Vec<String>,
    /// The `.probe` cards that ask for currents, which ngspice adds ammeters for.
    pub ammeters: Vec<String>,
    /// Whether a command puts out every vector.
    pub writes_all: bool,
    /// Every word of its options.
    pub options: BTreeSet<String>,
}

/// Whatever may be a name in a line: its words as they stand, and their parts between operators.
fn words(line: &str) -> impl Iterator<Item = &str> {
    let whole = line.split(|c: char| c.is_whitespace() || "(),='\"{}".contains(c));
    whole
        .flat_map(|word| {
            word.split(|c: char| "@[]#*/+-<>^!&|:".contains(c)).chain(word.split(['@', '#'])).chain([word])
        })
        .filter(|word| !word.is_empty())
}

/// The signals of a line: each `v()`, `i()` and device parameter, and each other word, which may be a node.
fn signals(line: &str) -> Vec<String> {
    let called = mentions(line).map(|found| {
        let names: Vec<_> = found.names.iter().map(|name| name.0).collect();
        format!("{}({})", if found.is_voltage { 'v' } else { 'i' }, names.join(","))
    });
    let inside: BTreeSet<_> = mentions(line).flat_map(|found| found.names).map(|name| name.0).collect();
    let parameters =
        line.match_indices('@').filter_map(|(at, _)| Some(line[at..=at + line[at..].find(']')?].to_owned()));
    let branches = line
        .split(|c: char| c.is_whitespace() || "()*/+-=,".contains(c))
        .filter_map(|word| Some(format!("i({})", word.strip_suffix("#branch")?)));
    let bare = words(line)
        .skip(1)
        .filter(|word| !inside.contains(word) && word.starts_with(char::is_alphabetic))
        .map(|word| format!("v({word})"));
    called.chain(parameters).chain(branches).chain(bare).collect()
}

impl Requests {
    pub fn of(script: &[Statement], tree: &Tree) -> Self {
        let mut found = Self::default();
        for statement in script {
            let is_directive = |address| {
                matches!(tree.item(address).kind, Kind::Element) && tree.item(address).card.letter() == '.'
            };
            // A comment that opens with `*#` is a command too.
            for line in statement.comments().lines().filter_map(|line| line.strip_prefix("*#")) {
                found.read(&line.trim().to_lowercase(), true, tree);
            }
            match statement.role {
                Role::Request | Role::Command => {
                    found.read(&statement.card().text.to_lowercase(), statement.role == Role::Command, tree)
                }
                Role::Setting => {
                    found.options.extend(words(&statement.card().text.to_lowercase()).map(str::to_owned))
                }
                Role::Item(address) if is_directive(address) => {
                    found.name(&tree.item(address).card.text.to_lowercase())
                }
                _ => {}
            }
        }
        found
    }

    /// Whether a change may take this for granted.
    pub fn allows(&self, assumption: Assumption) -> bool {
        self.bound.as_ref().is_none_or(|bound| assumption <= bound.0)
    }

    pub fn restrict(&mut self, most: Assumption, reason: String) {
        if self.bound.as_ref().is_none_or(|bound| most < bound.0) {
            self.bound = Some((most, reason));
        }
    }

    /// In seconds.
    pub fn quick(&self, tree: &Tree) -> f64 {
        let top = |analysis: &Analysis| {
            tree.evaluate(tokenize(&analysis.card).last()?.text).ok().filter(|_| analysis.kind() == "ac")
        };
        let periods = self.analyses.iter().filter_map(top).map(|hertz| 0.2 / (std::f64::consts::TAU * hertz));
        let steps = self
            .analyses
            .iter()
            .flat_map(|analysis| [analysis.times.first(), analysis.times.get(3)])
            .flatten()
            .copied();
        steps
            .chain(periods)
            .filter(|&seconds| seconds > 0.0)
            .map(|seconds| QUICK.0 * seconds)
            .fold(QUICK.1, f64::min)
    }

    pub fn name(&mut self, line: &str) {
        self.demands.named.extend(words(line).map(str::to_owned));
        let ends = |word: &str| {
            let (head, tail) = (word.split_once('$')?.0, word.rsplit_once('$')?.1);
            let tail = tail.trim_start_matches(|c: char| c.is_alphanumeric() || "_&{".contains(c));
            let tail = tail.trim_start_matches('}').split('[').next()?;
            Some([head.trim_end_matches('{'), tail].map(str::to_owned))
        };
        let completed = line.split(|c: char| c.is_whitespace() || "(),=@".contains(c)).filter_map(ends);
        self.demands.patterns.extend(completed.filter(|ends| ends.iter().any(|end| !end.is_empty())));
    }

    fn read(&mut self, line: &str, is_command: bool, tree: &Tree) {
        self.name(line);
        let verb = line
            .trim_start_matches('.')
            .split(|c: char| c.is_whitespace() || c == '(')
            .next()
            .unwrap_or_default();
        // A model whose parameters a command reads must keep its name and its card.
        let is_model = |word: &&str| {
            (verb == "showmod" || line.contains(&format!("@{word}[")))
                && !tree.resolve(0, Namespace::Model, word).is_empty()
        };
        self.demands.altered.extend(words(line).filter(is_model).map(str::to_owned));
        self.writes_all |= ["write", "wrdata", "print"].contains(&verb)
            && (words(line).any(|word| word == "all" || word == "alli")
                || verb == "write" && line.split_whitespace().count() <= 2);
        match verb {
            "op" => {
                self.unchecked.insert("operating point".to_owned());
                self.restrict(Assumption::Speed, "the deck's operating point is not checked".to_owned());
            }
            _ if SWEEPS.contains(&verb) => self.sweep(line, is_command, tree),
            _ if UNCHECKED.contains(&verb) => {
                self.unchecked.insert(format!(".{verb}"));
                self.restrict(Assumption::Nothing, format!("the deck's .{verb} is not checked"));
            }
            _ if CHANGES.contains(&verb)
                || ["set", "option", "options"].contains(&verb) && words(line).any(|word| word == "temp") =>
            {
                // What follows the equals sign is a value.
                let changed = words(line.split('=').next().unwrap_or_default())
                    .skip(1)
                    .filter(|_| verb.starts_with("alter"));
                self.demands.altered.extend(changed.map(str::to_owned));
                self.demands.kept.extend(
                    line.split([' ', '@']).filter_map(|word| Some(word.split_once(':')?.0.to_owned())),
                );
                self.demands.keeps_top_level |= line.split('=').next().is_some_and(|target| {
                    target.contains('$')
                        && target.split_whitespace().nth(1).is_some_and(|name| name.contains('$'))
                });
                // It reaches every user of a model, by any device, bin or file.
                self.demands.keeps_top_level |= verb == "altermod";
                self.unchecked.insert(format!("`{verb}`"));
                self.restrict(Assumption::Speed, format!("the deck's `{verb}` changes the circuit"));
            }
            "option" | "options" => self.options.extend(words(line).map(str::to_owned)),
            "probe" if line.contains("i(") || line.contains("p(") || line.contains("alli") => {
                self.demands.kept.extend(words(line).filter(|word| word.starts_with('x')).map(str::to_owned));
                self.demands.keeps_top_level |= line.contains("alli");
                self.ammeters.push(line.to_owned());
                self.shown.extend(signals(line).into_iter().filter(|signal| signal.starts_with('v')));
            }
            _ if SHOWS.contains(&verb) || verb == "print" && !is_command => self.shown.extend(signals(line)),
            _ if MEASURES.contains(&verb) => {
                self.measured.extend(signals(line));
                self.measures.extend(Measure::of(verb, line, tree));
                if ["fft", "spec", "psd"].contains(&verb) || SUMS.iter().any(|sum| line.contains(sum)) {
                    self.restrict(
                        Assumption::Bias,
                        format!("the figures of the deck's `{verb}` are not checked"),
                    );
                }
            }
            _ => {}
        }
    }

    fn sweep(&mut self, line: &str, is_command: bool, tree: &Tree) {
        let (card, tokens) = (format!(".{}", line.trim_start_matches('.')), tokenize(line));
        let is_transient = card.starts_with(".tran");
        let times = tokens
            .iter()
            .skip(1)
            .filter(|word| is_transient && !word.is("uic"))
            .map(|word| tree.evaluate(word.text).ok());
        let is_plain =
            !is_command || line.chars().all(|c| c.is_ascii_alphanumeric() || " \t.+-_".contains(c));
        if card.starts_with(".dc") {
            self.demands.altered.extend(words(line).skip(1).map(str::to_owned));
        }
        match times.collect::<Option<Vec<_>>>().filter(|_| is_plain) {
            Some(times) => {
                let analysis = Analysis { card, times };
                self.analyses.extend((!self.analyses.contains(&analysis)).then_some(analysis));
            }
            None => {
                self.unchecked.insert(format!("`{line}`"));
                self.restrict(Assumption::Nothing, format!("the deck's `{line}` is not checked"));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::circuit::{Flat, Rules};
    use crate::swap::original::from_text;

    /// What a control block asks of a small deck, and the deck's circuit.
    fn asked(commands: &str) -> (Requests, Flat) {
        let deck = format!(
            "t\n.param half=0.9\n.model junction d\n.subckt load a\nr1 a mid 2k\nr2 mid 0 2k\n.ends\n.subckt clamp a\n\
             d1 a 0 junction\n.ends\nv1 o 0 1\nxl o load m=4\nxc o clamp\n.control\n{commands}\n.endc\n.end\n"
        );
        let netlist = from_text(&deck).unwrap();
        let requests = Requests::of(&netlist.script(), &netlist.tree);
        let flat = Flat::of_deck(&netlist, &Rules::default(), &requests.demands).unwrap();
        (requests, flat)
    }

    #[test]
    fn an_instance_stays_as_written_where_a_command_needs_that() {
        for (commands, wanted) in [
            ("run", ""),
            ("alter r.xl.r1=4k", "xl"),
            ("print @junction[is]", "xc"),
            ("altermod @d.xc.d1[is]=1p", "xl xc"),
            ("*#altermod junction is=1p", "xl xc"),
        ] {
            let flat = asked(commands).1;
            let closed = flat.devices.iter().filter(|device| device.definition().is_some());
            assert_eq!(
                closed.map(|device| &*device.name).collect::<Vec<_>>().join(" "),
                wanted,
                "{commands}"
            );
        }
    }

    #[test]
    fn a_variable_may_stand_at_either_end_of_a_name() {
        for commands in ["print v({$inst}.mid)[10]", "print v(xl.m$rest)"] {
            let flat = asked(commands).1;
            assert!(flat.named.iter().any(|&net| flat.name(net) == "xl.mid"), "{commands}");
        }
    }

    #[test]
    fn an_operating_point_limits_the_steps_and_a_bare_write_wants_every_vector() {
        assert!(
            !asked("op").0.allows(Assumption::Bias) && asked("tran 1n 2n").0.allows(Assumption::Behaviour)
        );
        let wants_all =
            ["write a.raw", "wrdata a all", "write a.raw v(o)"].map(|own| asked(own).0.writes_all);
        assert_eq!(wants_all, [true, true, false]);
    }

    #[test]
    fn a_measure_keeps_its_signal_and_knows_its_start() {
        let measures = asked("meas tran t1 when v(o)={half} td=2n rise=2").0.measures;
        let commands = crate::swap::measures::commands(&measures, "tran");
        assert!(commands.ends_with("meas tran t1 when v(o)=0.9 td=2e-9 rise=2\n"), "{commands}");
        assert_eq!(measures[0].start(), 2e-9);
    }
}
