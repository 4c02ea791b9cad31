//! The nearest point that satisfies many linear inequalities, from their dual: Lawson and Hanson's active set.
//!
//! There may be many more inequalities than unknowns. The pivoting of [`super::least_squares::Gram`] needs a regular matrix.

/// Added to the unit diagonal, so that an inequality which repeats others can still join them.
const RIDGE: f64 = 1e-12;

/// The Cholesky factor of the active inequalities' products, a row for each.
#[derive(Default)]
struct Factor(Vec<Vec<f64>>);

impl Factor {
    fn forward(&self, mut values: Vec<f64>) -> Vec<f64> {
        for (k, row) in self.0.iter().enumerate() {
            values[k] = (values[k] - row[..k].iter().zip(&values).map(|(a, b)| a * b).sum::<f64>()) / row[k];
        }
        values
    }

    fn solve(&self, values: Vec<f64>) -> Vec<f64> {
        let mut values = self.forward(values);
        for (k, row) in self.0.iter().enumerate().rev() {
            let found = values[k] / row[k];
            values[k] = found;
            values[..k].iter_mut().zip(row).for_each(|(value, entry)| *value -= entry * found);
        }
        values
    }

    fn push(&mut self, products: Vec<f64>) {
        let mut row = self.forward(products);
        row.push((1.0 + RIDGE - row.iter().map(|entry| entry * entry).sum::<f64>()).max(RIDGE).sqrt());
        self.0.push(row);
    }

    /// Givens rotations make the later rows triangular again.
    fn remove(&mut self, index: usize) {
        self.0.remove(index);
        for k in index..self.0.len() {
            let (a, b) = (self.0[k][k], self.0[k][k + 1]);
            let (cosine, sine) = (a / a.hypot(b), b / a.hypot(b));
            for row in &mut self.0[k..] {
                (row[k], row[k + 1]) =
                    (cosine * row[k] + sine * row[k + 1], cosine * row[k + 1] - sine * row[k]);
            }
            self.0[k].pop();
        }
    }
}

/// The multipliers `m >= 0` for which `x = -sum(m[k] normal[k])` is the shortest `x` with `normal[k] . x <= -excess[k]`.
///
/// `products` are those of the normals, which have unit length. Inequality `k` may stay broken by `slack[k]`.
/// None if `x` would be longer than `reach`, or does not exist.
pub fn multipliers(products: &[Vec<f64>], excess: &[f64], slack: &[f64], reach: f64) -> Option<Vec<f64>> {
    let (mut factor, mut active, mut found) =
        (Factor::default(), Vec::<usize>::new(), vec![0.0; excess.len()]);
    for _ in 0..4 * excess.len() {
        let mut left = excess.to_vec();
        for &k in &active {
            left.iter_mut().zip(&products[k]).for_each(|(left, product)| *left -= found[k] * product);
        }
        let broken = (0..left.len()).filter(|&k| found[k] == 0.0 && left[k] > slack[k]);
        let Some(worst) = broken.max_by(|&a, &b| left[a].total_cmp(&left[b])) else { break };
        factor.push(active.iter().map(|&k| products[worst][k]).collect());
        active.push(worst);
        loop {
            let wanted = factor.solve(active.iter().map(|&k| excess[k]).collect());
            let room = |at: usize| found[active[at]] / (found[active[at]] - wanted[at]);
            let blocking =
                (0..active.len()).filter(|&at| wanted[at] < 0.0).min_by(|&a, &b| room(a).total_cmp(&room(b)));
            let share = blocking.map_or(1.0, room);
            active.iter().zip(&wanted).for_each(|(&k, wanted)| found[k] += share * (wanted - found[k]));
            let Some(at) = blocking else { break };
            found[active.remove(at)] = 0.0;
            factor.remove(at);
        }
        (active.iter().map(|&k| found[k] * excess[k]).sum::<f64>() <= reach * reach).then_some(())?;
    }
    Some(found)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Forty tangents of the unit circle about (3, 4), whose nearest point to the origin is (2.4, 3.2).
    #[test]
    fn many_tangents_give_the_nearest_point_of_a_circle() {
        let normals: Vec<_> = (0..40)
            .map(|k| (0.75f64.atan() + f64::from(k) * std::f64::consts::PI / 20.0).sin_cos())
            .collect();
        let products: Vec<Vec<f64>> =
            normals.iter().map(|a| normals.iter().map(|b| a.0 * b.0 + a.1 * b.1).collect()).collect();
        let excess: Vec<f64> = normals.iter().map(|(x, y)| -1.0 - 3.0 * x - 4.0 * y).collect();
        let found = multipliers(&products, &excess, &[1e-9; 40], 4.1).unwrap();
        assert_eq!(multipliers(&products, &excess, &[1e-9; 40], 3.9), None);
        let point = normals
            .iter()
            .zip(&found)
            .fold((0.0, 0.0), |sum, (normal, m)| (sum.0 - m * normal.0, sum.1 - m * normal.1));
        assert!((point.0 - 2.4).abs() < 1e-9 && (point.1 - 3.2).abs() < 1e-9, "{point:?}");
    }
}
