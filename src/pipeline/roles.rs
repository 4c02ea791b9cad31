//! Gives each pin its role: from `--pins`, or from what the names and the deck's own sources
//! make plain.

use crate::bench::{Pin, Role};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::trace::swing;
use crate::common::units::round_to;
use crate::model::Kind;
use crate::netlist::{Bias, Circuit};

/// Names that leave no doubt, in lower case and without underscores.
const NAMES: [(Role, &[&str]); 9] = [
    (Role::In, &["in", "input"]),
    (Role::CurrentIn, &["iin"]),
    (Role::CurrentOut, &["iout"]),
    (Role::Phi1, &["phi1"]),
    (Role::Phi2, &["phi2"]),
    (
        Role::InPlus,
        &["in+", "+in", "inp", "vin+", "vinp", "vip", "ip", "inplus", "plus", "noninv", "ninv", "inpos"],
    ),
    (
        Role::InMinus,
        &[
            "in-", "-in", "inn", "inm", "vin-", "vinn", "vinm", "vim", "im", "inminus", "minus", "inv",
            "inneg",
        ],
    ),
    (Role::Out, &["out", "vout", "output", "vo", "o"]),
    (Role::Open, &["nc", "?"]),
];
/// These name supplies as often as inputs, so they count only where nothing else fits.
const DOUBTFUL_NAMES: [(Role, &[&str]); 2] =
    [(Role::InPlus, &["vp", "p"]), (Role::InMinus, &["vn", "vm", "n", "m"])];
/// They are supplies if the deck holds them this many volts apart.
const LEAST_SUPPLY: f64 = 0.5;
/// A pin that is held at fewer volts than this was more likely meant to get a current.
const LEAST_BIAS: f64 = 5e-3;

const OUTPUT_PAIR: [(Role, &[&str]); 2] = [
    (Role::OutPlus, &["out+", "+out", "outp", "vout+", "voutp", "vop", "op", "outplus"]),
    (
        Role::OutMinus,
        &["out-", "-out", "outn", "outm", "vout-", "voutn", "voutm", "von", "vom", "on", "om", "outminus"],
    ),
];
const COMMON_MODE: [(Role, &[&str]); 1] = [(Role::CommonMode(0.0), &["vcm", "vocm", "cm", "vcmref"])];
/// These count only in a block that has an output and no input.
const OF_A_REGULATOR: [(Role, &[&str]); 3] = [
    (Role::Line(0.0), &["vin", "vdd", "vcc"]),
    (Role::Enable(0.0), &["en", "ena", "enable"]),
    (Role::Feedback, &["fb", "vfb", "feedback"]),
];

/// What the user said about a subcircuit.
#[derive(Debug, Clone, Default)]
pub struct Request {
    pub kind: Option<Kind>,
    /// Those that it may be.
    pub kinds: Vec<Kind>,
    pub roles: Option<Vec<Role>>,
    /// The command so far, to be completed in a hint.
    pub command: String,
}

pub fn assign(circuit: &Circuit, request: &Request, progress: &dyn Progress) -> Result<(Kind, Vec<Pin>)> {
    let own_count = circuit.own_pins().len();
    let mut roles = named_roles(circuit);
    let given = request.roles.as_deref().unwrap_or_default();
    if request.roles.is_some() && given.len() != own_count && given.len() != roles.len() {
        let message =
            format!("--pins has {} words, but `{}` has {own_count} pins", given.len(), circuit.name);
        return Err(Error::new(message)
            .at(circuit.place.clone())
            .hint(format!("give one word for each of: {}", circuit.pins.join(" "))));
    }
    roles.iter_mut().zip(given).for_each(|(role, given)| *role = Some(*given));

    let words: Vec<_> = (roles.iter().zip(&circuit.pins))
        .map(|(role, name)| role.map_or_else(|| format!("<{name}>"), |role| role.to_string()))
        .collect();
    let Some(roles) = roles.into_iter().collect::<Option<Vec<_>>>() else {
        let kind = request.kind.map_or(String::new(), |kind| format!(" --as {}", kind.word));
        return Err(Error::new(format!("cannot tell what every pin of `{}` is for: {}", circuit.name, circuit.pins.join(" ")))
            .at(circuit.place.clone())
            .hint(format!(
                "replace each <pin> with its role (such as in+, in- or out), a voltage, a current such as 5uA, or nc:\n{}{kind} --pins={}",
                request.command,
                words.join(",")
            )));
    };
    if given.len() < roles.len() {
        progress.note(&format!("from the pin names and the deck's sources: --pins={}", words.join(",")));
    }
    let is_lifted =
        |(role, name): &(&Role, &String)| name.eq_ignore_ascii_case("gnd") && **role != Role::Volts(0.0);
    if let Some((role, name)) = roles.iter().zip(&circuit.pins).find(is_lifted) {
        progress.warn(&format!("ngspice grounds any node called `{name}`, so the circuit does not see the {role} of --pins; rename that pin"));
    }
    let is_slight = |(role, _): &(&Role, &String)| matches!(role, Role::Volts(volts) if *volts != 0.0 && volts.abs() < LEAST_BIAS);
    if let Some((role, name)) = given.iter().zip(&circuit.pins).find(is_slight) {
        progress.warn(&format!("`{name}` is {}; a current needs its unit, as in 20uA", role.description()));
    }
    let kind = settle_kind(&roles, request, progress).map_err(|error| error.at(circuit.place.clone()))?;
    let pins = roles.into_iter().zip(&circuit.pins).enumerate();
    Ok((
        kind,
        pins.map(|(at, (role, name))| Pin { name: name.clone(), role, global: at >= own_count }).collect(),
    ))
}

/// Each pin's role: the one that is `given` under its name, or else the one that its name stands for.
pub fn roles_by_name(circuit: &Circuit, given: &[(String, Role)]) -> Result<Vec<Role>> {
    let (mut roles, refusal) =
        (named_roles(circuit), |text: String| Error::new(text).at(circuit.place.clone()));
    for (name, role) in given {
        let at = circuit.pins.iter().position(|pin| pin.eq_ignore_ascii_case(name)).ok_or_else(|| {
            refusal(format!("`{}` has no pin `{name}`", circuit.name))
                .hint(format!("its pins are: {}", circuit.pins.join(" ")))
        })?;
        roles[at] = Some(*role);
    }
    let open: Vec<_> = circuit
        .pins
        .iter()
        .zip(&roles)
        .filter(|pin| pin.1.is_none())
        .map(|pin| format!("--pin {}=WORD", pin.0))
        .collect();
    roles.into_iter().collect::<Option<_>>().ok_or_else(|| {
        refusal(format!("cannot tell what every pin of `{}` is for", circuit.name)).hint(format!(
            "give each its role (such as in+, in- or out), a voltage, a current such as 5uA, or nc: {}",
            open.join(" ")
        ))
    })
}

/// The role that each pin's name, or the deck's own source on it, stands for.
pub fn named_roles(circuit: &Circuit) -> Vec<Option<Role>> {
    let named = |table: &[(Role, &[&str])], pin: &str| {
        let pin = pin.to_lowercase().replace('_', "");
        table.iter().find(|entry| entry.1.contains(&pin.as_str())).map(|entry| entry.0)
    };
    let biased = |bias: &Bias| match *bias {
        Bias::Volts(volts) => Role::Volts(round_to(volts, 9)),
        Bias::Amperes(amperes) => Role::Amperes(round_to(amperes, 9)),
    };
    let mut roles: Vec<_> = circuit.pins.iter().map(|pin| named(&NAMES, pin)).collect();
    let doubtful =
        circuit.pins.iter().zip(&circuit.deck_bias).filter(|(pin, _)| named(&DOUBTFUL_NAMES, pin).is_some());
    let levels: Vec<f64> = doubtful.filter_map(|(_, bias)| biased(bias.as_ref()?).volts()).collect();
    let are_rails = !levels.is_empty() && swing(&levels) > LEAST_SUPPLY;
    if !are_rails && !roles.contains(&Some(Role::InPlus)) && !roles.contains(&Some(Role::InMinus)) {
        for (role, pin) in roles.iter_mut().zip(&circuit.pins) {
            *role = role.or(named(&DOUBTFUL_NAMES, pin));
        }
    }
    let has = |role: Role| circuit.pins.iter().any(|pin| named(&OUTPUT_PAIR, pin) == Some(role));
    let signals: Vec<Role> = roles.iter().flatten().copied().filter(|role| role.is_signal()).collect();
    let mut further = match signals[..] {
        [Role::Out] => OF_A_REGULATOR.to_vec(),
        _ if has(Role::OutPlus) && has(Role::OutMinus) && !signals.contains(&Role::Out) => {
            [&OUTPUT_PAIR[..], &COMMON_MODE].concat()
        }
        _ => Vec::new(),
    };
    for ((role, pin), bias) in roles.iter_mut().zip(&circuit.pins).zip(&circuit.deck_bias) {
        let held = bias.as_ref().map(biased);
        let found = named(&further, pin).and_then(|found| match (found, held) {
            (Role::Line(_), Some(Role::Volts(volts))) => Some(Role::Line(volts)),
            (Role::Enable(_), Some(Role::Volts(volts))) => Some(Role::Enable(volts)),
            (Role::CommonMode(_), Some(Role::Volts(volts))) => Some(Role::CommonMode(volts)),
            _ => found.volts().is_none().then_some(found),
        });
        further.retain(|entry| found.is_none_or(|found| !found.is_like(entry.0)));
        *role = role.or(found).or(held);
    }
    roles
}

fn settle_kind(roles: &[Role], request: &Request, progress: &dyn Progress) -> Result<Kind> {
    let signals: Vec<_> = roles.iter().filter(|role| role.is_signal()).collect();
    let list =
        |roles: &mut dyn Iterator<Item = &Role>| roles.map(Role::to_string).collect::<Vec<_>>().join(", ");
    let candidates = request.kind.map_or(request.kinds.clone(), |kind| vec![kind]);
    match candidates.iter().filter(|kind| kind.suits(roles)).collect::<Vec<_>>()[..] {
        // Where nothing in its pins tells kinds apart, the last is the plainest.
        [ref others @ .., &kind] => {
            if request.kind.is_none() {
                let others: String = others
                    .iter()
                    .filter(|other| !other.shows_itself)
                    .map(|other| format!("; {} needs --as {}", other.noun, other.word))
                    .collect();
                progress.note(&format!("from the pins' roles: --as {}{others}", kind.word));
            }
            Ok(kind)
        }
        [] => {
            let needs = candidates.iter().map(|kind| {
                let choices: Vec<_> = kind
                    .roles
                    .iter()
                    .map(|choice| choice.iter().map(Role::as_ref).collect::<Vec<_>>().join(" or "))
                    .collect();
                let count = if kind.repeated.is_empty() { "one each" } else { "one or more" };
                let optional: Vec<&str> = kind.optional.iter().map(Role::as_ref).collect();
                let optional = if optional.is_empty() {
                    String::new()
                } else {
                    format!(" (and takes {})", optional.join(", "))
                };
                format!("--as {} needs {count} of {}{optional}", kind.word, choices.join(", "))
            });
            let have =
                if signals.is_empty() { "none".to_owned() } else { list(&mut signals.iter().copied()) };
            let needs = format!(
                "{}; hold every other pin at a voltage or a current, or leave it nc",
                needs.collect::<Vec<_>>().join("; ")
            );
            let others = request.kinds.iter().rev().filter(|kind| kind.suits(roles));
            let others: Vec<_> =
                others.map(|other| format!("{}, with --as {}", other.noun, other.word)).collect();
            Err(match request.kind {
                Some(given) if !others.is_empty() => Error::new(format!("the signal pins ({have}) do not make {}", given.noun))
                    .hint(format!("they make {}; {needs}", others.join(", or "))),
                _ if !signals.is_empty() && signals.iter().all(|role| role.is_output()) => {
                    Error::new(format!("the signal pins ({have}) fit no kind, since there is no input")).hint(
                        "for a regulator or a reference, give its supply as vin=VOLTS; for an oscillator, record its output and use `macromod wave`",
                    )
                }
                _ => Error::new(format!("the signal pins ({have}) do not make a block that can be modelled")).hint(needs),
            })
        }
    }
}
