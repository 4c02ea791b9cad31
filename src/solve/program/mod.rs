//! A graph compiled to index form: its values, its implicit time step, and their exact
//! derivatives with respect to states and parameters.

use std::cell::Cell;

use super::ONE;
use super::graph::{Graph, Terms, Unit};
use super::parameter::Parameter;
use super::shape::Shape;
use super::size::{Matrix, Size, States};

mod small_signal;

pub use small_signal::Phasor;

/// Newton steps taken whole before they are cut at each threshold, which is slow but sure.
const BOLD_STEPS: usize = 4;
/// How far such a cut goes past the threshold, as a share of the way there.
const CUT_PRECISION: f64 = 1e-4;
const MOST_STEPS: usize = 70;

/// A parameter's value, its column in the Jacobian, and its value's change for a unit step.
#[derive(Clone, Copy)]
struct Number {
    value: f64,
    column: usize,
    rate: f64,
}

type Sum = Vec<(usize, Number)>;

struct Map {
    of: usize,
    thresholds: Vec<f64>,
    /// Each segment's slope, and its line's value at zero.
    lines: Vec<(f64, f64)>,
    centre: Number,
    /// Width and slope, outward, below and above the origin.
    sides: [Vec<(Number, Number)>; 2],
}

enum Operation {
    Mix(Sum),
    Map(Map),
    Product(usize, usize),
}

struct State {
    slot: usize,
    time_constant: Number,
    rate: Sum,
}

/// Each unit has a slot for its value; slot 0 holds the constant 1.
pub struct Program {
    inputs: Vec<usize>,
    states: Vec<State>,
    operations: Vec<(usize, Operation)>,
    has_products: bool,
    slots: usize,
    /// Among the states.
    pub outputs: Vec<usize>,
    /// Fixed numbers write their derivative, zero, to one spare column after these.
    pub columns: usize,
}

/// How a test fixture closes the loop from one output. Its closure has one for each of the first few.
#[derive(Debug, Clone, Default)]
pub struct Loop {
    /// What each input gains for a unit of output.
    pub feedback: Vec<f64>,
    /// Added to the output's time constant.
    pub inertia: f64,
}

/// The network at one solution.
pub struct Point<S: Size> {
    pub size: S,
    pub states: States<S>,
    pub values: Vec<f64>,
    /// For a map's slot, the segment in use.
    pub segments: Vec<usize>,
    /// And the slope there.
    slopes: Vec<f64>,
    /// For each slot, how every state's rate changes with it.
    adjoints: Vec<States<S>>,
    /// The segments that `adjoints` are of: those at the start of the last Newton step.
    before: Vec<usize>,
    /// Of a DC solution that is ready for small signals: how it moves with each parameter.
    shifts: Vec<States<S>>,
    /// The inverse of the last Newton matrix.
    pub inverse: Matrix<S>,
}

impl Program {
    pub fn new(graph: &Graph) -> Self {
        let columns = graph.clone().parameters().len();
        let (next_column, mut first_columns) = (Cell::new(0), Vec::new());
        let mut number = |parameter: &Parameter| {
            let column =
                if parameter.is_free() { next_column.replace(next_column.get() + 1) } else { columns };
            Number { value: parameter.value, column, rate: parameter.rate() }
        };
        let slot = |name: &str| if name == ONE { 0 } else { 1 + graph.position(name) };
        let sum = |terms: &Terms, number: &mut dyn FnMut(&Parameter) -> Number| {
            terms.iter().map(|term| (slot(term.0), number(&term.1))).collect()
        };
        let (mut inputs, mut states, mut operations) = (Vec::new(), Vec::<State>::new(), Vec::new());
        for ((name, unit), (_, own)) in graph.untwinned().units.iter().zip(&graph.units) {
            let first = next_column.get();
            first_columns.push(first);
            // A twin's numbers write to the columns of the unit that it mirrors.
            let mirrored =
                if let Unit::Twin(of) = own { Some(first_columns[graph.position(of)]) } else { None };
            next_column.set(mirrored.unwrap_or(first));
            match unit {
                Unit::Twin(_) => unreachable!("twins were written out"),
                Unit::Input => inputs.push(slot(name)),
                Unit::State { time_constant, rate } => {
                    states.push(State {
                        slot: slot(name),
                        time_constant: number(time_constant),
                        rate: sum(rate, &mut number),
                    });
                }
                Unit::Mix(terms) => operations.push((slot(name), Operation::Mix(sum(terms, &mut number)))),
                Unit::Map { of, shape } => {
                    operations.push((slot(name), Operation::Map(Map::new(slot(of), shape, &mut number))))
                }
                Unit::Product(a, b) => operations.push((slot(name), Operation::Product(slot(a), slot(b)))),
            }
            mirrored.inspect(|_| next_column.set(first));
        }
        let output = |name: &&str| {
            states.iter().position(|state| state.slot == slot(name)).expect("an output is a state")
        };
        let outputs = graph.outputs.iter().map(output).collect();
        let has_products = operations.iter().any(|operation| matches!(operation.1, Operation::Product(..)));
        Self { inputs, states, operations, has_products, slots: 1 + graph.units.len(), outputs, columns }
    }

    pub fn state_count(&self) -> usize {
        self.states.len()
    }

    pub fn input_count(&self) -> usize {
        self.inputs.len()
    }

    /// Every state and input at zero. A graph is built so that this is its operating point.
    ///
    /// Taking responses here, and not at a solution that may sit on a threshold, keeps them
    /// smooth in the parameters.
    pub fn origin<S: Size>(&self, size: S) -> Point<S> {
        let mut point = Point {
            size,
            states: size.zeros(),
            values: vec![0.0; self.slots],
            segments: vec![0; self.slots],
            slopes: vec![0.0; self.slots],
            adjoints: vec![size.zeros(); self.slots],
            before: vec![0; self.slots],
            shifts: Vec::new(),
            inverse: size.each(|_| size.zeros()),
        };
        point.values[0] = 1.0;
        self.evaluate(&mut point, &vec![0.0; self.inputs.len()], &[]);
        self.differentiate(&mut point);
        point
    }

    pub fn time_constants<S: Size>(&self, size: S, closure: &[Loop]) -> States<S> {
        let mut constants = size.each(|k| self.states.get(k).map_or(0.0, |state| state.time_constant.value));
        closure.iter().zip(&self.outputs).for_each(|(found, &output)| constants[output] += found.inertia);
        constants
    }

    /// Work out every value from the states. Returns whether a map changed its segment.
    fn evaluate<S: Size>(&self, point: &mut Point<S>, inputs: &[f64], closure: &[Loop]) -> bool {
        let Point { states, values, segments, slopes, .. } = point;
        self.inputs.iter().zip(inputs).for_each(|(&slot, &input)| values[slot] = input);
        for (Loop { feedback, .. }, &output) in closure.iter().zip(&self.outputs) {
            self.inputs.iter().zip(feedback).for_each(|(&slot, gain)| values[slot] += gain * states[output]);
        }
        self.states.iter().zip(states.as_ref()).for_each(|(state, &value)| values[state.slot] = value);
        let mut changed = false;
        for (slot, operation) in &self.operations {
            values[*slot] = match operation {
                Operation::Mix(sum) => total(sum, values),
                Operation::Product(a, b) => values[*a] * values[*b],
                Operation::Map(map) => {
                    let (x, segment) = (values[map.of], &mut segments[*slot]);
                    while *segment > 0 && x < map.thresholds[*segment - 1] {
                        (*segment, changed) = (*segment - 1, true);
                    }
                    while map.thresholds.get(*segment).is_some_and(|&threshold| x > threshold) {
                        (*segment, changed) = (*segment + 1, true);
                    }
                    slopes[*slot] = map.lines[*segment].0;
                    map.lines[*segment].0 * x + map.lines[*segment].1
                }
            };
        }
        changed
    }

    /// Reverse-mode differentiation of all rates at once.
    fn differentiate<S: Size>(&self, point: &mut Point<S>) {
        let Point { size, values, segments, slopes, adjoints, before, .. } = point;
        before.copy_from_slice(segments);
        adjoints.fill(size.zeros());
        for (index, state) in self.states.iter().enumerate() {
            state.rate.iter().for_each(|(source, gain)| adjoints[*source][index] += gain.value);
        }
        for (slot, operation) in self.operations.iter().rev() {
            let adjoint = adjoints[*slot].clone();
            let mut pass = |to: usize, gain: f64| {
                adjoints[to]
                    .as_mut()
                    .iter_mut()
                    .zip(adjoint.as_ref())
                    .for_each(|(sum, part)| *sum += gain * part)
            };
            match operation {
                Operation::Mix(sum) => sum.iter().for_each(|(source, gain)| pass(*source, gain.value)),
                Operation::Map(map) => pass(map.of, slopes[*slot]),
                Operation::Product(a, b) => {
                    pass(*a, values[*b]);
                    pass(*b, values[*a]);
                }
            }
        }
    }

    /// How the rates change with a mix of the inputs.
    pub fn input_gains<S: Size>(&self, point: &Point<S>, mix: &[f64]) -> States<S> {
        point.size.each(|row| {
            self.inputs.iter().zip(mix).map(|(&slot, weight)| point.adjoints[slot][row] * weight).sum()
        })
    }

    /// How each rate (row) changes with each state (column), with the loops of `closure` closed.
    pub fn jacobian<S: Size>(&self, point: &Point<S>, closure: &[Loop]) -> Matrix<S> {
        let (size, mut matrix) = (point.size, point.size.each(|_| point.size.zeros()));
        for (column, state) in self.states.iter().enumerate() {
            (0..size.count()).for_each(|row| matrix[row][column] = point.adjoints[state.slot][row]);
        }
        for (Loop { feedback, .. }, &output) in closure.iter().zip(&self.outputs) {
            let gains = self.input_gains(point, feedback);
            (0..size.count()).for_each(|row| matrix[row][output] += gains[row]);
        }
        matrix
    }

    /// Solve `rate(x) = weights * x + history`, state by state, starting from `point`.
    /// Zero weights and history give the DC solution. Returns whether it converged.
    pub fn solve<S: Size>(
        &self,
        point: &mut Point<S>,
        inputs: &[f64],
        closure: &[Loop],
        weights: &States<S>,
        history: &States<S>,
    ) -> bool {
        let (n, size) = (self.states.len(), point.size);
        self.evaluate(point, inputs, closure);
        for count in 0..MOST_STEPS {
            if self.has_products || point.segments != point.before {
                self.differentiate(point);
            }
            let (mut matrix, mut residual) = (self.jacobian(point, closure), size.zeros());
            for row in 0..n {
                matrix[row] = size.each(|column| -matrix[row][column]);
                matrix[row][row] += weights[row];
                residual[row] = total(&self.states[row].rate, &point.values)
                    - weights[row] * point.states[row]
                    - history[row];
            }
            point.inverse = invert(size, matrix, n);
            let step = point.solved(&residual);
            if !step.as_ref().iter().all(|part| part.is_finite()) {
                return false;
            }
            let start = point.states.clone();
            point.states = size.each(|k| start[k] + step[k]);
            let changed = self.evaluate(point, inputs, closure);
            // Within its segments the graph is linear but for its products, so the next step would be about this one's square.
            let tolerance = if changed { 1e-8 } else { 1e-4 };
            let is_small = step
                .as_ref()
                .iter()
                .zip(start.as_ref())
                .all(|(step, value)| step.abs() <= tolerance * (1.0 + value.abs()));
            if is_small || !(changed || self.has_products) {
                return true;
            }
            if changed && count >= BOLD_STEPS {
                // Katzenelson's method: go only just past the first threshold on the way.
                point.states = start.clone();
                self.evaluate(point, inputs, closure);
                let (segments, reached) =
                    (point.segments.clone(), self.first_threshold(point, &step, closure));
                // A product bends the way there, so the threshold may lie a little further.
                let mut beyond = (CUT_PRECISION * reached).max(f64::EPSILON);
                loop {
                    let share = (reached + beyond).min(1.0);
                    point.states = size.each(|k| start[k] + share * step[k]);
                    self.evaluate(point, inputs, closure);
                    if point.segments != segments || share == 1.0 {
                        break;
                    }
                    beyond *= 8.0;
                }
            }
        }
        false
    }

    /// The share of a `step` of the states at which the first map's argument reaches a threshold, to first order; at most 1.
    fn first_threshold<S: Size>(&self, point: &Point<S>, step: &States<S>, closure: &[Loop]) -> f64 {
        let (Point { values, segments, slopes, .. }, mut moves) = (point, vec![0.0; self.slots]);
        for (Loop { feedback, .. }, &output) in closure.iter().zip(&self.outputs) {
            self.inputs.iter().zip(feedback).for_each(|(&slot, gain)| moves[slot] += gain * step[output]);
        }
        self.states.iter().zip(step.as_ref()).for_each(|(state, &change)| moves[state.slot] = change);
        let mut first: f64 = 1.0;
        for (slot, operation) in &self.operations {
            moves[*slot] = match operation {
                Operation::Mix(sum) => total(sum, &moves),
                Operation::Product(a, b) => values[*a] * moves[*b] + values[*b] * moves[*a],
                Operation::Map(map) => {
                    let ahead = segments[*slot].checked_sub(usize::from(moves[map.of] < 0.0));
                    if let Some(threshold) = ahead.and_then(|k| map.thresholds.get(k)) {
                        first = first.min(((threshold - values[map.of]) / moves[map.of]).abs());
                    }
                    slopes[*slot] * moves[map.of]
                }
            };
        }
        first
    }

    /// Add to each parameter's column the derivative of `rate - time_constant * velocity` with respect to it.
    #[inline(always)]
    pub fn add_parameter_gradients<S: Size>(
        &self,
        point: &Point<S>,
        velocity: &States<S>,
        columns: &mut [States<S>],
    ) {
        for (row, state) in self.states.iter().enumerate() {
            columns[state.time_constant.column][row] -= state.time_constant.rate * velocity[row];
            for (source, gain) in &state.rate {
                columns[gain.column][row] += gain.rate * point.values[*source];
            }
        }
        for (slot, operation) in &self.operations {
            let adjoint = point.adjoints[*slot].clone();
            let mut add = |number: &Number, change: f64| {
                let (column, change) = (&mut columns[number.column], number.rate * change);
                (0..point.size.count()).for_each(|row| column[row] += adjoint[row] * change);
            };
            match operation {
                Operation::Mix(sum) => sum.iter().for_each(|(source, gain)| add(gain, point.values[*source])),
                Operation::Map(map) => map.gradients(point.values[map.of], point.segments[*slot], add),
                Operation::Product(..) => {}
            }
        }
    }
}

impl<S: Size> Point<S> {
    /// The move of the states that makes up for `excess` in their rates.
    #[inline(always)]
    fn solved(&self, excess: &States<S>) -> States<S> {
        self.size.each(|row| self.inverse[row].as_ref().iter().zip(excess.as_ref()).map(|(a, b)| a * b).sum())
    }
}

impl Map {
    fn new(of: usize, shape: &Shape, number: &mut impl FnMut(&Parameter) -> Number) -> Self {
        let corners = shape.corners();
        let through = |segment: usize| corners.get(segment).or(corners.last()).copied().unwrap_or_default();
        let lines = shape
            .slopes()
            .into_iter()
            .enumerate()
            .map(|(segment, slope)| (slope, through(segment).1 - slope * through(segment).0));
        Self {
            of,
            thresholds: corners.iter().map(|corner| corner.0).collect(),
            lines: lines.collect(),
            centre: number(&shape.centre),
            sides: [0, 1].map(|side| {
                shape.sides[side].iter().map(|piece| (number(&piece.width), number(&piece.slope))).collect()
            }),
        }
    }

    /// A segment's side, and the number of thresholds between it and the origin.
    fn locate(&self, segment: usize) -> (usize, usize) {
        (usize::from(segment > self.sides[0].len()), segment.abs_diff(self.sides[0].len()))
    }

    /// Report the value's derivative at `x` with respect to each number that bears on it.
    fn gradients(&self, x: f64, segment: usize, mut report: impl FnMut(&Number, f64)) {
        let (side, passed) = self.locate(segment);
        let sign = if side == 1 { 1.0 } else { -1.0 };
        let (mut left, mut slope) = (x, &self.centre);
        for (width, next) in &self.sides[side][..passed] {
            report(slope, sign * width.value);
            report(width, sign * (slope.value - self.lines[segment].0));
            (left, slope) = (left - sign * width.value, next);
        }
        report(slope, left);
    }
}

fn total(sum: &Sum, values: &[f64]) -> f64 {
    sum.iter().map(|(source, gain)| gain.value * values[*source]).sum()
}

/// Gauss-Jordan on the leading `n` rows and columns. At this size a general routine's
/// bookkeeping costs more than the arithmetic, and this runs at every time step.
fn invert<S: Size>(size: S, mut matrix: Matrix<S>, n: usize) -> Matrix<S> {
    let mut inverse = size.each(|_| size.zeros());
    (0..n).for_each(|k| inverse[k][k] = 1.0);
    for k in 0..n {
        let pivot =
            (k..n).fold(k, |best, row| if matrix[row][k].abs() > matrix[best][k].abs() { row } else { best });
        matrix.as_mut().swap(k, pivot);
        inverse.as_mut().swap(k, pivot);
        let scale = 1.0 / matrix[k][k];
        let (top, top_inverse) =
            (size.each(|column| matrix[k][column] * scale), size.each(|column| inverse[k][column] * scale));
        for row in 0..n {
            let factor = matrix[row][k];
            matrix[row] = size.each(|column| matrix[row][column] - factor * top[column]);
            inverse[row] = size.each(|column| inverse[row][column] - factor * top_inverse[column]);
        }
        (matrix[k], inverse[k]) = (top, top_inverse);
    }
    inverse
}
