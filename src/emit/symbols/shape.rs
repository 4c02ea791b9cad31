//! Where a symbol's lines and pins lie, for every editor: in steps of the grid, with y upward.

use crate::bench::{Pin, Role};
use crate::common::trace::bounds;
use crate::model::Model;

pub type Point = (f64, f64);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Left,
    Right,
    Top,
    Bottom,
}

pub struct Terminal {
    /// As the ngspice file has it.
    pub name: String,
    pub role: Role,
    pub side: Side,
    /// Where a wire meets it, and where it meets the body.
    pub at: Point,
    pub foot: Point,
}

pub struct Shape {
    pub strokes: Vec<Vec<Point>>,
    /// In the order of the subcircuit's pins.
    pub terminals: Vec<Terminal>,
    /// Whether the pins need their names beside them.
    pub is_labelled: bool,
    /// Where the instance's name goes, with the model's below it.
    pub label: Point,
}

/// Supplies go above and below, as do bias pins by the rail that they are nearer to.
fn side(role: Role, middle: f64) -> Side {
    match role {
        Role::Plus => Side::Top,
        Role::Minus | Role::Reference | Role::Open => Side::Bottom,
        _ if role.is_output() => Side::Right,
        _ if role.is_signal() => Side::Left,
        Role::Volts(volts) if volts <= middle => Side::Bottom,
        Role::Amperes(amperes) if amperes < 0.0 => Side::Bottom,
        _ => Side::Top,
    }
}

/// From the top: inverting inputs are below, and a differential amplifier's outputs are crossed.
fn rank(role: Role) -> u8 {
    match role {
        Role::InPlus | Role::Line(_) | Role::OutMinus => 0,
        Role::InMinus | Role::OutPlus => 2,
        _ => 1,
    }
}

fn sign((x, y): Point, is_plus: bool) -> Vec<Vec<Point>> {
    [vec![(x - 0.25, y), (x + 0.25, y)]]
        .into_iter()
        .chain(is_plus.then(|| vec![(x, y - 0.25), (x, y + 0.25)]))
        .collect()
}

impl Shape {
    /// A triangle for an amplifier, a comparator or a digital output; a circle for a source; and otherwise a box.
    pub fn of(model: &Model) -> Self {
        let names = crate::emit::names::ports(&model.pins, &model.name, crate::emit::Dialect::Ngspice);
        let pins: Vec<(&Pin, String)> = model.pins.iter().zip(names).filter(|pin| !pin.0.global).collect();
        let (low, high) = bounds(pins.iter().filter_map(|pin| pin.0.role.volts()).chain([0.0]));
        let side_of = |pin: usize| match pins[pin].0.role {
            Role::Port if pin % 2 == 1 => Side::Right,
            Role::Terminal if pins.len() == 2 => [Side::Left, Side::Right][pin],
            Role::Terminal => [Side::Top, Side::Left, Side::Bottom, Side::Right][pin % 4],
            role => side(role, (low + high) / 2.0),
        };
        let on = |wanted: Side| {
            let mut own: Vec<usize> = (0..pins.len()).filter(|&pin| side_of(pin) == wanted).collect();
            own.sort_by_key(|&pin| rank(pins[pin].0.role));
            own
        };
        let [left, right, top, bottom] =
            [Side::Left, Side::Right, Side::Top, Side::Bottom].map(|side| on(side).len() as f64);
        let is_circle = left + right == 0.0;
        let is_amplifier = pins.iter().any(|pin| pin.0.role == Role::InPlus)
            || ["driver", "port"].contains(&model.kind.word);
        let is_triangle = is_amplifier && top.max(bottom) <= if right > 1.0 { 1.0 } else { 3.0 };
        let (wide, tall) = match (is_circle, is_triangle) {
            (true, _) => (1.0, 1.0),
            (_, true) => (2.0, 2.0),
            _ => (top.max(bottom).max(4.0), left.max(right) + if top + bottom > 0.0 { 2.0 } else { 0.0 }),
        };
        let terminal = |(pin, (own, name)): (usize, &(&Pin, String))| {
            let (side, fellows) = (side_of(pin), on(side_of(pin)));
            let (place, count) =
                (fellows.iter().position(|&other| other == pin).unwrap_or(0) as f64, fellows.len() as f64);
            let pitch = if is_triangle && count > 2.0 { 0.5 } else { 1.0 };
            let y = pitch * (count - 1.0 - 2.0 * place);
            let x = if is_triangle { place - 1.0 } else { 2.0 * place + 1.0 - count };
            let (edge, tip) =
                if is_triangle { ((wide - x) / 2.0, wide - 2.0 * y.abs()) } else { (tall, wide) };
            let (at, foot) = match side {
                Side::Left => ((-wide - 1.0, y), (-wide, y)),
                Side::Right => ((wide + 1.0, y), (tip, y)),
                Side::Top => ((x, tall + 1.0), (x, edge)),
                Side::Bottom => ((x, -tall - 1.0), (x, -edge)),
            };
            Terminal { name: name.clone(), role: own.role, side, at, foot }
        };
        let terminals: Vec<_> = pins.iter().enumerate().map(terminal).collect();
        let mut strokes = vec![match (is_circle, is_triangle) {
            (true, _) => (0..=24).map(|k| (f64::from(k) * std::f64::consts::TAU / 24.0).sin_cos()).collect(),
            (_, true) => vec![(-wide, tall), (wide, 0.0), (-wide, -tall), (-wide, tall)],
            _ => vec![(-wide, tall), (wide, tall), (wide, -tall), (-wide, -tall), (-wide, tall)],
        }];
        for Terminal { role, foot: (x, y), .. } in terminals.iter().filter(|_| is_triangle || is_circle) {
            strokes.extend(match role {
                Role::InPlus | Role::InMinus => sign((x + 0.5, *y), *role == Role::InPlus),
                Role::OutPlus | Role::OutMinus => sign((x - 0.25, 0.6 * y), *role == Role::OutPlus),
                Role::Plus | Role::Minus => sign((*x, 0.5 * y), *role == Role::Plus),
                _ => Vec::new(),
            });
        }
        strokes.extend(
            (is_triangle && model.kind.word == "comparator")
                .then(|| vec![(-0.75, -0.4), (-0.25, -0.4), (-0.25, 0.4), (0.25, 0.4)]),
        );
        Self {
            strokes,
            terminals,
            is_labelled: !is_triangle && !is_circle,
            label: (wide.min(top.max(2.0)), tall + 1.5),
        }
    }

    /// Its strokes and its pins' stubs, as straight lines.
    pub fn lines(&self) -> impl Iterator<Item = [Point; 2]> {
        let strokes = self.strokes.iter().flat_map(|stroke| stroke.windows(2).map(|pair| [pair[0], pair[1]]));
        strokes.chain(self.terminals.iter().map(|terminal| [terminal.at, terminal.foot]))
    }
}
