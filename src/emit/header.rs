//! The comment that opens every file: what it models, its pins, its range and its error.

use super::Dialect;
use super::guards::Guards;
use crate::common::text::plain;
use crate::common::units::{literal, round_to};
use crate::model::{Body, GOOD, Model, Proof};

/// In units of one linear source: a BSIM3 or BSIM4 transistor, and the guards of the temperature and of one supply.
const BSIM_COST: f64 = 85.0;
const GUARD_COSTS: (f64, f64) = (7.0, 29.0);
/// The lines that name a model, its tool and its verdict.
const OPENING_LINES: usize = 3;

const OF_SOURCES: [(&str, f64, &str); 4] = [
    ("gain", 1.0, "multiplies the waveform"),
    ("offset", 0.0, "is then added to it"),
    ("delay", 0.0, "seconds before it starts; not negative"),
    ("rate", 1.0, "2 plays it twice as fast"),
];

/// Each instance parameter's name, default and meaning.
pub fn parameters(model: &Model) -> Vec<(&str, f64, &str)> {
    match &model.body {
        Body::Periodic(_) => OF_SOURCES.to_vec(),
        Body::Network(network) => network.parameters().collect(),
        Body::Linear(_) => Vec::new(),
        Body::System(system) => {
            system.integrator.iter().map(|_| crate::methods::state_space::START).collect()
        }
    }
}

/// `ports` are the pins' names in the file.
pub fn lines(model: &Model, ports: &[String]) -> Vec<String> {
    of_form(model, ports, "ngspice", Guards::of(model, Dialect::Ngspice, false).as_ref())
}

/// With a line on the speed of equations of this [cost](crate::equations::Equations::cost). A measured time would differ
/// from one run to the next, and so would the file.
pub fn with_cost(model: &Model, ports: &[String], guards: Option<&Guards>, cost: f64) -> Vec<String> {
    let mut lines = of_form(model, ports, "ngspice", guards);
    let guarding = guards.filter(|own| !own.is_waived).map_or(0.0, |own| {
        GUARD_COSTS.0 * f64::from(own.celsius.is_some()) + GUARD_COSTS.1 * own.supplies.len() as f64
    });
    if !matches!(model.body, Body::Periodic(_)) {
        let count = literal(round_to((cost + guarding) / BSIM_COST, 2));
        let speed = format!(
            "Speed: in ngspice, an instance of the SPICE form takes about as long as {count} BSIM transistors."
        );
        lines.insert(OPENING_LINES, speed);
    }
    lines
}

/// `form` is the one that its evidence is of.
pub fn of_form(model: &Model, ports: &[String], form: &str, guards: Option<&Guards>) -> Vec<String> {
    let (grade, reason) = model.evidence.verdict(model.kind);
    let mut lines = vec![
        format!("{}: {}.", model.name, model.summary()),
        format!("Written by {}.", model.tool),
        format!("Verdict: {grade}; {reason}."),
    ];
    lines.extend(model.passivity());
    let mut section = |title: &str, rows: Vec<(String, String)>| {
        let width = rows.iter().map(|row| row.0.len()).max().unwrap_or(0).min(28);
        if !rows.is_empty() {
            lines.extend([String::new(), title.to_owned()]);
            lines.extend(rows.iter().map(|(name, text)| format!("  {name:width$}  {text}")));
        }
    };

    let pins = model.pins.iter().zip(ports).enumerate().map(|(index, (pin, port))| {
        let number = if pin.global { "global".to_owned() } else { (index + 1).to_string() };
        let renamed = if *port == pin.name { String::new() } else { format!(" (was {})", pin.name) };
        (format!("{number} {port}"), format!("{}{renamed}", pin.role.description()))
    });
    section("Pins, and how they were connected:", pins.collect());

    let ranges = model.valid_range.iter().map(|range| (range.quantity.clone(), range.span_text()));
    let celsius = model
        .origin
        .celsius
        .filter(|_| model.origin.temperatures.is_none())
        .map(|celsius| ("temperature".to_owned(), format!("{} C", literal(celsius))));
    section(
        "Valid range:",
        ranges
            .chain(celsius)
            .chain(model.origin.section.iter().map(|name| ("library section".to_owned(), name.clone())))
            .chain(model.origin.randomness.map(|random| ("random parameters".to_owned(), random.text())))
            .chain(model.origin.parameters.iter().cloned())
            .collect(),
    );

    if let Some((title, rows)) = guards.map(|guards| guards.section(ports)) {
        section(&title, rows);
    }

    let row = |(name, default, meaning): (&str, f64, &str)| {
        (format!("{name} = {}", literal(default)), meaning.to_owned())
    };
    let fixed = model
        .origin
        .fixed
        .iter()
        .map(|(name, value)| (name.as_str(), *value, "is fixed; compile again for another value"));
    section("Parameters:", parameters(model).into_iter().chain(fixed).map(row).collect());

    let evidence = &model.evidence;
    let against = |what: &str| format!("Error of the {form} form, in {}, {what}:", evidence.simulator);
    let title = match model.kind.proof {
        Proof::Benches => against("on benches not used in the fit"),
        Proof::RecordedCycle => against("against the recorded cycle"),
        Proof::HeldBackRows => {
            "Error of a simulation from the inputs alone, on rows not used in the fit:".to_owned()
        }
        Proof::HeldBackPoints => "Relative error of the current, at readings not used in the fit:".to_owned(),
        Proof::HeldBackFrequencies => "Error of the worst entry, as a share of its size:".to_owned(),
    };
    section(&title, evidence.checks.iter().map(|check| (check.name.clone(), check.score.text())).collect());
    let off = evidence.figures_well_off().into_iter().map(|(name, figure)| {
        let [circuit, model] = figure.texts();
        (name, format!("{model}, and the circuit's {circuit}"))
    });
    section("Figures in which it is far off:", off.collect());
    let excused = evidence.excused.iter().map(|check| (check.name.clone(), check.score.text()));
    section("Benches of what is left out for speed, which do not count:", excused.collect());
    if let Some(search) = &evidence.search {
        let misses = search.worst.iter().filter(|check| check.score.error() > GOOD || check.score.is_void());
        section(
            "Random circuits in which it is off, or was not checked:",
            misses.map(|check| (check.name.clone(), check.score.text())).collect(),
        );
        lines.extend([String::new(), format!("It was {}.", search.summary())]);
    }
    if let Some(spread) = &evidence.spread {
        lines.extend([String::new(), format!("The circuit's {}.", spread.text())]);
    }
    if evidence.checks.is_empty() {
        lines.extend([String::new(), "Its error has NOT been measured.".to_owned()]);
    }
    if let Some(lean) = model.origin.lean.as_ref().filter(|lean| !lean.left_out.is_empty()) {
        let (limit, left_out) = (literal(lean.max_error), lean.left_out.join("; "));
        lines.extend([
            String::new(),
            format!("A lean model, chosen for a limit of {limit} %. Left out for speed: {left_out}."),
        ]);
    }
    if !model.not_modelled.is_empty() {
        lines.extend([String::new(), format!("Not modelled: {}.", model.not_modelled.join("; "))]);
    }
    lines.iter().map(|line| plain(line.trim_end())).collect()
}
