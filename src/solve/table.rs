//! A piecewise-linear function of one variable.

use serde::{Deserialize, Serialize};

/// Numbers within this share of each other differ only by rounding.
const SAME: f64 = 1e-12;

/// At least two points with rising `x`. The end segments go on for ever.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<(f64, f64)>", into = "Vec<(f64, f64)>")]
pub struct Table {
    points: Vec<(f64, f64)>,
}

impl Table {
    /// Points that do not lie to the right of the one before are left out.
    ///
    /// # Panics
    /// If fewer than two are left.
    pub fn new(points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let mut points: Vec<_> = points.into_iter().collect();
        points.dedup_by(|next, kept| next.0 <= kept.0);
        assert!(points.len() >= 2, "a table needs two points");
        Self { points }
    }

    pub fn points(&self) -> &[(f64, f64)] {
        &self.points
    }

    /// The segment that holds `x`: the one from point `k` to point `k + 1`.
    pub fn segment(&self, x: f64) -> usize {
        self.points[1..self.points.len() - 1].partition_point(|point| point.0 <= x)
    }

    /// The same, and how far along that segment `x` is.
    pub fn place(&self, x: f64) -> (usize, f64) {
        let k = self.segment(x);
        (k, (x - self.points[k].0) / (self.points[k + 1].0 - self.points[k].0))
    }

    /// Where one segment gives way to the next.
    pub fn thresholds(&self) -> impl Iterator<Item = f64> {
        self.points[1..self.points.len() - 1].iter().map(|point| point.0)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut f64> {
        self.points.iter_mut().map(|point| &mut point.1)
    }

    pub fn slope(&self, segment: usize) -> f64 {
        let (left, right) = (self.points[segment], self.points[segment + 1]);
        (right.1 - left.1) / (right.0 - left.0)
    }

    pub fn at(&self, x: f64) -> f64 {
        let segment = self.segment(x);
        self.points[segment].1 + self.slope(segment) * (x - self.points[segment].0)
    }

    /// The same, but flat beyond its ends.
    pub fn held(&self) -> Self {
        let (first, last) = (self.points[0], self.points[self.points.len() - 1]);
        let span = last.0 - first.0;
        Self::new(
            [(first.0 - span, first.1)]
                .into_iter()
                .chain(self.points.iter().copied())
                .chain([(last.0 + span, last.1)]),
        )
    }

    /// The sum of two.
    pub fn plus(&self, other: &Self) -> Self {
        let mut knots: Vec<f64> = self.points.iter().chain(&other.points).map(|point| point.0).collect();
        knots.sort_by(f64::total_cmp);
        // Across a gap of a few roundings, a slope would be all noise.
        knots.dedup_by(|next, kept| *next - *kept <= SAME * next.abs());
        Self::new(knots.into_iter().map(|x| (x, self.at(x) + other.at(x))))
    }

    /// This table of what `inner` gives.
    pub fn of(&self, inner: &Self) -> Self {
        let (last, mut knots) =
            (inner.points.len() - 2, inner.points.iter().map(|point| point.0).collect::<Vec<_>>());
        for (segment, &(x, y)) in
            inner.points[..=last].iter().enumerate().filter(|found| inner.slope(found.0) != 0.0)
        {
            let corners = self.points[1..self.points.len() - 1]
                .iter()
                .map(|corner| x + (corner.0 - y) / inner.slope(segment));
            knots.extend(corners.filter(|&knot| inner.segment(knot) == segment));
        }
        knots.sort_by(f64::total_cmp);
        knots.dedup_by(|next, kept| *next - *kept <= SAME * next.abs());
        // The end segments must have the slopes that go on for ever.
        let (low, high) = (knots[0], knots[knots.len() - 1]);
        let all = [2.0 * low - high].into_iter().chain(knots).chain([2.0 * high - low]);
        Self::new(all.map(|x| (x, self.at(inner.at(x)))))
    }

    /// Without the inner points at which it goes straight on.
    pub fn corners_only(&self) -> Self {
        let last = self.points.len() - 1;
        let bends = |k: usize| (self.slope(k) - self.slope(k - 1)).abs() > SAME * self.slope(k).abs();
        Self::new((0..=last).filter(|&k| k == 0 || k == last || bends(k)).map(|k| self.points[k]))
    }

    /// The table through the changed points. `change` may mirror `x`, but not fold it.
    pub fn transform(&self, change: impl Fn(f64, f64) -> (f64, f64)) -> Self {
        let mut points: Vec<_> = self.points.iter().map(|&(x, y)| change(x, y)).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        if points[0].0 == points[points.len() - 1].0 {
            // Squeezed into one number: all that is left is a level.
            points = vec![(0.0, points[0].1), (1.0, points[0].1)];
        }
        Self::new(points)
    }
}

/// For a table whose values are unknowns: the segment of `knots` that holds `x`, and how far along it `x` is.
pub fn segment_of(knots: &[f64], x: f64) -> (usize, f64) {
    let k = knots[1..knots.len() - 1].partition_point(|&knot| knot <= x);
    (k, (x - knots[k]) / (knots[k + 1] - knots[k]))
}

impl TryFrom<Vec<(f64, f64)>> for Table {
    type Error = &'static str;

    fn try_from(points: Vec<(f64, f64)>) -> Result<Self, Self::Error> {
        if points.len() < 2 || points.windows(2).any(|pair| pair[0].0 >= pair[1].0) {
            return Err("a table needs two or more points in rising order");
        }
        Ok(Self { points })
    }
}

impl From<Table> for Vec<(f64, f64)> {
    fn from(table: Table) -> Self {
        table.points
    }
}

/// A table that is saved as a list of its `knots` and a list of its `values`.
pub mod as_columns {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::Table;

    #[derive(Serialize, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Columns {
        knots: Vec<f64>,
        values: Vec<f64>,
    }

    pub fn serialize<S: Serializer>(table: &Table, serializer: S) -> Result<S::Ok, S::Error> {
        let (knots, values) = table.points.iter().copied().unzip();
        Columns { knots, values }.serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Table, D::Error> {
        let Columns { knots, values } = Columns::deserialize(deserializer)?;
        if knots.len() != values.len() {
            return Err(D::Error::custom("a table needs one value for each knot"));
        }
        knots.into_iter().zip(values).collect::<Vec<_>>().try_into().map_err(D::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_of_a_table_is_one_table_within_and_beyond_their_points() {
        let outer = Table::new([(-1.0, 0.0), (0.0, 0.0), (2.0, 1.0), (9.0, 8.0)]);
        let inner = Table::new([(-3.0, 4.0), (-1.0, -2.0), (0.0, -2.0), (1.0, 1.0)]);
        let both = outer.of(&inner);
        for x in (-200..200).map(|k| 0.13 * f64::from(k)) {
            assert!((both.at(x) - outer.at(inner.at(x))).abs() < 1e-9, "{x}");
        }
    }
}
