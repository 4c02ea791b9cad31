//! A table in the forms that the dialects need.

use serde::Serialize;

use super::{Builder, DIGITS};
use crate::common::units::round_to;
use crate::solve::table::Table;

#[derive(Serialize, Clone)]
pub struct TableForms {
    points: Vec<[String; 2]>,
    /// The segment that the hinges start from.
    line: Line,
    hinges: Vec<Hinge>,
    tree: Tree,
}

/// `y + slope * (argument - x)`.
#[derive(Serialize, Clone)]
struct Line {
    x: String,
    y: String,
    slope: String,
    /// Where its segment ends.
    until: String,
}

/// `gain * function(argument - x, 0)`, where the function is `min` or `max`.
#[derive(Serialize, Clone)]
struct Hinge {
    function: &'static str,
    x: String,
    gain: String,
}

#[derive(Serialize, Clone)]
#[serde(untagged)]
enum Tree {
    Leaf(Line),
    Fork { threshold: String, below: Box<Tree>, above: Box<Tree> },
}

impl Builder<'_> {
    pub(super) fn table(&self, table: &Table) -> TableForms {
        // Thresholds that print alike would make a simulator refuse the table.
        let table = table.transform(|x, y| (round_to(x, DIGITS), y));
        let points = table.points();
        // From the flattest segment outward, so that large slopes never have to cancel.
        let home = (0..points.len() - 1)
            .min_by(|&a, &b| table.slope(a).abs().total_cmp(&table.slope(b).abs()))
            .unwrap_or(0);
        let hinge = |corner: usize| {
            let bend = table.slope(corner) - table.slope(corner - 1);
            let (function, gain) = if corner <= home { ("min", -bend) } else { ("max", bend) };
            Hinge { function, x: self.number(points[corner].0), gain: self.number(gain) }
        };
        TableForms {
            points: points.iter().map(|&(x, y)| [self.number(x), self.number(y)]).collect(),
            line: self.line(&table, home),
            hinges: (1..points.len() - 1).map(hinge).collect(),
            tree: self.tree(&table, 0..points.len() - 1),
        }
    }

    fn line(&self, table: &Table, segment: usize) -> Line {
        let (x, y) = table.points()[segment.max(1)];
        Line {
            x: self.number(x),
            y: self.number(y),
            slope: self.number(table.slope(segment)),
            until: self.number(table.points()[segment + 1].0),
        }
    }

    fn tree(&self, table: &Table, segments: std::ops::Range<usize>) -> Tree {
        if segments.len() == 1 {
            return Tree::Leaf(self.line(table, segments.start));
        }
        let middle = segments.start + segments.len() / 2;
        Tree::Fork {
            threshold: self.number(table.points()[middle].0),
            below: Box::new(self.tree(table, segments.start..middle)),
            above: Box::new(self.tree(table, middle..segments.end)),
        }
    }
}
