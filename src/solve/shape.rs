//! A piecewise-linear map through the origin whose slopes and thresholds are parameters.
//!
//! It is described outward from the origin, by the width and the slope of each segment. Both
//! move by factors, so thresholds keep their order and a monotone map stays monotone, and a
//! slope of a microsiemens can sit beside one of a siemens.

use super::SAVED_DIGITS;
use super::parameter::{Freedom, Parameter};
use super::table::Table;
use crate::common::units::round_to;

/// A stair's slope is this many times its neighbours', or theirs its own. A sharper feature is the circuit's.
const STAIR: std::ops::Range<f64> = 1.08..2.5;
/// It is at most this share as wide as it is far from the origin.
const NARROW: f64 = 0.6;

/// The width up to a threshold, and the slope beyond it.
#[derive(Debug, Clone, Copy)]
pub struct Piece {
    pub width: Parameter,
    pub slope: Parameter,
}

#[derive(Debug, Clone)]
pub struct Shape {
    /// The slope at the origin.
    pub centre: Parameter,
    /// Below and above the origin, each in outward order.
    pub sides: [Vec<Piece>; 2],
}

impl Shape {
    pub fn line(slope: Parameter) -> Self {
        Self { centre: slope, sides: [Vec::new(), Vec::new()] }
    }

    /// A table's change from its value at zero, with fixed thresholds, and the slopes that `number` makes.
    pub fn of_table(table: &Table, number: impl Fn(f64) -> Parameter) -> Self {
        let (points, own) = (table.points(), table.segment(0.0));
        let piece = |width: f64, segment: usize| Piece {
            width: Parameter::fixed(width),
            slope: number(table.slope(segment)),
        };
        // Zero may lie beyond the table's own points.
        let edge = |k: usize, is_own: bool| if is_own { 0.0 } else { points[k].0 };
        let below = (1..=own).rev().map(|k| piece(edge(k + 1, k == own) - points[k].0, k - 1));
        let above = (own + 1..points.len() - 1).map(|k| piece(points[k].0 - edge(k - 1, k == own + 1), k));
        Self { centre: number(table.slope(own)), sides: [below.collect(), above.collect()] }
    }

    /// Give one side thresholds at the distances `knots` (rising), following `curve`, which
    /// takes a distance and rises with it. `last_slope` holds beyond them.
    pub fn bend(&mut self, side: usize, knots: &[f64], curve: impl Fn(f64) -> f64, last_slope: f64) {
        let piece = |(k, &knot): (usize, &f64)| Piece {
            width: Parameter::log(knot - if k == 0 { 0.0 } else { knots[k - 1] }),
            slope: Parameter::log(
                knots.get(k + 1).map_or(last_slope, |&next| (curve(next) - curve(knot)) / (next - knot)),
            ),
        };
        self.sides[side] = knots.iter().enumerate().map(piece).collect();
    }

    pub fn parameters(&mut self) -> impl Iterator<Item = &mut Parameter> {
        let pieces = self.sides.iter_mut().flatten();
        std::iter::once(&mut self.centre).chain(pieces.flat_map(|piece| [&mut piece.width, &mut piece.slope]))
    }

    /// Whether a segment, counted from the lowest, has a free slope and a threshold beside it.
    pub fn can_split(&self, segment: usize) -> bool {
        let below = self.sides[0].len();
        match segment.abs_diff(below).checked_sub(1) {
            None => self.centre.freedom == Freedom::Log && self.sides.iter().all(|side| !side.is_empty()),
            Some(outward) => self.sides[usize::from(segment > below)][outward].slope.is_free(),
        }
    }

    /// Add a threshold in the middle of such a segment, without changing the map. The one at the
    /// origin gets one on each side.
    pub fn split(&mut self, segment: usize) {
        let below = self.sides[0].len();
        if segment == below {
            for side in &mut self.sides {
                side[0].width.value /= 2.0;
                side.insert(0, Piece { slope: self.centre, ..side[0] });
            }
            return;
        }
        let side = &mut self.sides[usize::from(segment > below)];
        let outward = segment.abs_diff(below) - 1;
        let mut added = side[outward];
        if let Some(next) = side.get_mut(outward + 1) {
            next.width.value /= 2.0;
            added.width = next.width;
        }
        side.insert(outward + 1, added);
    }

    /// Each stair, as its side and its place there: a narrow piece that is somewhat steeper, or flatter, than both of its
    /// neighbours. Runs that only cross it show its height and not its slope, which is then wrong for a signal that rests on it.
    pub fn stairs(&self) -> Vec<(usize, usize)> {
        let is_stair = |&(side, k): &(usize, usize)| {
            let pieces = &self.sides[side];
            let inner = k.checked_sub(1).map_or(self.centre, |before| pieces[before].slope);
            let ratios = [inner, pieces[k + 1].slope].map(|other| pieces[k].slope.value / other.value);
            let stands_out = |sign: f64| ratios.iter().all(|ratio| STAIR.contains(&ratio.powf(sign)));
            let reach: f64 = pieces[..=k].iter().map(|piece| piece.width.value).sum();
            pieces[k].slope.is_free()
                && pieces[k + 1].width.value < NARROW * reach
                && (stands_out(1.0) || stands_out(-1.0))
        };
        let inner_pieces =
            |side: usize| (0..self.sides[side].len().saturating_sub(1)).map(move |k| (side, k));
        (0..2).flat_map(inner_pieces).filter(is_stair).collect()
    }

    /// Give a piece the slope of the next one outward, and drop the threshold between them.
    pub fn join_outward(&mut self, side: usize, piece: usize) {
        let pieces = &mut self.sides[side];
        let next = pieces.remove(piece + 1);
        pieces[piece].slope = next.slope;
        pieces.get_mut(piece + 1).into_iter().for_each(|later| later.width.value += next.width.value);
    }

    /// The thresholds and the values there, from the lowest.
    pub fn corners(&self) -> Vec<(f64, f64)> {
        let outward = |side: usize, sign: f64| {
            self.sides[side].iter().scan((0.0, 0.0, self.centre.value), move |(x, y, slope), piece| {
                *x += sign * piece.width.value;
                *y += sign * piece.width.value * *slope;
                *slope = piece.slope.value;
                Some((*x, *y))
            })
        };
        let mut corners: Vec<_> = outward(0, -1.0).collect();
        corners.reverse();
        corners.extend(outward(1, 1.0));
        corners
    }

    /// The slope of each segment, from the lowest.
    pub fn slopes(&self) -> Vec<f64> {
        let slope = |piece: &Piece| piece.slope.value;
        self.sides[0]
            .iter()
            .rev()
            .map(slope)
            .chain([self.centre.value])
            .chain(self.sides[1].iter().map(slope))
            .collect()
    }

    pub fn table(&self) -> Table {
        let (mut points, slopes) = (self.corners(), self.slopes());
        let (first, last) =
            (points.first().copied().unwrap_or_default(), points.last().copied().unwrap_or_default());
        // Far enough out that rounding leaves the end slopes as they are.
        let reach = 10.0 * first.0.abs().max(last.0.abs()).max(1.0);
        points.insert(0, (first.0 - reach, first.1 - reach * slopes[0]));
        points.push((last.0 + reach, last.1 + reach * slopes[slopes.len() - 1]));
        // Two more digits than elsewhere: an offset is the small difference of two points.
        Table::new(
            points.into_iter().map(|(x, y)| (round_to(x, SAVED_DIGITS + 2), round_to(y, SAVED_DIGITS + 2))),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_narrow_stair_is_found_and_taken_out_and_a_knee_is_not() {
        let corners = [(-1.0, -1.0), (1.0, 1.0), (1.1, 1.14), (3.0, 3.04), (4.0, 3.05)];
        let mut shape = Shape::of_table(&Table::new(corners), Parameter::log);
        assert_eq!(shape.stairs(), [(1, 0)]);
        shape.join_outward(1, 0);
        assert_eq!(shape.stairs(), []);
        let table = shape.table();
        assert!([(1.05, 1.05), (3.0, 3.0), (4.0, 3.01)].iter().all(|&(x, y)| (table.at(x) - y).abs() < 1e-6));
    }

    #[test]
    fn a_shape_keeps_a_tables_corners_wherever_zero_lies() {
        for shift in [-7.0, -1.5, 0.0, 0.5, 7.0] {
            let table =
                Table::new([(-3.0, 1.0), (-1.0, 2.0), (1.0, 8.0), (3.0, 7.0)].map(|(x, y)| (x + shift, y)));
            let again = Shape::of_table(&table, Parameter::fixed).table();
            for x in (-24..24).map(|k| 0.5 * f64::from(k)) {
                assert!((again.at(x) - (table.at(x) - table.at(0.0))).abs() < 1e-4, "{shift} {x}");
            }
        }
    }
}
