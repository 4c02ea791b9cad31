//! A sampled curve, linear between its samples: the form in which stages hand on results.

use nalgebra::Complex;

/// Fewer samples than this cannot tell noise from shape.
const LEAST_FOR_NOISE: usize = 50;

/// `y` against a rising `x`. Neither is empty, and `x` may repeat a value.
#[derive(Debug, Clone, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Trace<T = f64> {
    pub x: Vec<f64>,
    pub y: Vec<T>,
}

/// A frequency response, against hertz.
pub type Spectrum = Trace<Complex<f64>>;

impl<T: Copy> Trace<T> {
    pub fn points(&self) -> impl DoubleEndedIterator<Item = (f64, T)> + Clone + '_ {
        self.x.iter().copied().zip(self.y.iter().copied())
    }

    pub fn map<U>(&self, change: impl Fn(T) -> U) -> Trace<U> {
        Trace { x: self.x.clone(), y: self.y.iter().map(|&y| change(y)).collect() }
    }

    pub fn end(&self) -> f64 {
        self.x[self.x.len() - 1]
    }
}

impl Spectrum {
    pub fn decibels(&self) -> Trace {
        self.map(|value| 20.0 * value.norm().max(1e-30).log10())
    }

    /// The phase, without its jumps of a whole turn.
    pub fn degrees(&self) -> Trace {
        let unwrapped = |last: &mut f64, (hertz, value): (f64, Complex<f64>)| {
            let degrees = value.arg().to_degrees();
            *last = degrees + 360.0 * ((*last - degrees) / 360.0).round();
            Some((hertz, *last))
        };
        self.points().scan(0.0, unwrapped).collect()
    }
}

impl<T> FromIterator<(f64, T)> for Trace<T> {
    fn from_iter<I: IntoIterator<Item = (f64, T)>>(points: I) -> Self {
        let (x, y) = points.into_iter().unzip();
        Self { x, y }
    }
}

impl Trace {
    pub fn steady(value: f64) -> Self {
        Self { x: vec![0.0], y: vec![value] }
    }

    /// The value at `x`; the end values hold outside the samples.
    pub fn at(&self, x: f64) -> f64 {
        let right = self.x.partition_point(|&sample| sample <= x);
        if right == 0 || right == self.x.len() {
            return self.y[right.saturating_sub(1)];
        }
        let share = (x - self.x[right - 1]) / (self.x[right] - self.x[right - 1]);
        self.y[right - 1] + share * (self.y[right] - self.y[right - 1])
    }

    /// The first `x` from `from` on at which the curve passes `level`.
    pub fn crossing(&self, level: f64, from: f64) -> Option<f64> {
        let mut pairs = self.points().zip(self.points().skip(1));
        let (a, b) = pairs.find(|(a, b)| a.0 >= from && (a.1 < level) != (b.1 < level))?;
        Some(a.0 + (b.0 - a.0) * (level - a.1) / (b.1 - a.1))
    }

    /// The rms of its noise, from how each sample's distance to its neighbours' line changes, which a smooth curve hardly
    /// does. The median keeps corners out of it.
    pub fn noise(&self) -> f64 {
        if self.x.len() < LEAST_FOR_NOISE {
            return 0.0;
        }
        let off_line = |(x, y): (&[f64], &[f64])| {
            let share = if x[2] > x[0] { (x[1] - x[0]) / (x[2] - x[0]) } else { 0.5 };
            (y[1] - y[0] - share * (y[2] - y[0])) / (1.0 + share * share + (1.0 - share).powi(2)).sqrt()
        };
        let distances: Vec<f64> = self.x.windows(3).zip(self.y.windows(3)).map(off_line).collect();
        // For white noise the change's median is 1.23 standard deviations.
        median(distances.windows(2).map(|pair| (pair[1] - pair[0]).abs())) / 1.23
    }

    /// The integral over `x`.
    pub fn area(&self) -> f64 {
        self.integral().y.pop().unwrap_or(0.0)
    }

    /// The integral from its start up to each sample.
    pub fn integral(&self) -> Self {
        let pairs = self.points().zip(self.points().skip(1));
        let later = pairs.scan(0.0, |sum, (a, b)| {
            *sum += (b.0 - a.0) * (a.1 + b.1) / 2.0;
            Some((b.0, *sum))
        });
        self.x.first().map(|&start| (start, 0.0)).into_iter().chain(later).collect()
    }

    /// The samples whose `x` lies from `from` to `to`.
    pub fn between(&self, from: f64, to: f64) -> Self {
        self.points().filter(|point| (from..=to).contains(&point.0)).collect()
    }

    /// One sample every `period`, from `first` to its end.
    pub fn sampled(&self, first: f64, period: f64) -> Self {
        let places = (0..).map(|k| first + f64::from(k) * period).take_while(|&x| x <= self.end());
        places.map(|x| (x, self.at(x))).collect()
    }

    /// Only the lowest and the highest sample in each of `stretches` equal parts of its axis.
    pub fn with_peaks_only(&self, stretches: usize) -> Self {
        let (points, (low, high)) = (self.points().collect::<Vec<_>>(), bounds(self.x.iter().copied()));
        let stretch = |point: &(f64, f64)| ((point.0 - low) / (high - low) * stretches as f64) as i64;
        let extremes = |group: &[(f64, f64)]| {
            let by_height = |a: &usize, b: &usize| group[*a].1.total_cmp(&group[*b].1);
            let (lowest, highest) = ((0..group.len()).min_by(by_height), (0..group.len()).max_by(by_height));
            let picked: std::collections::BTreeSet<usize> = lowest.into_iter().chain(highest).collect();
            picked.into_iter().map(|at| group[at]).collect::<Vec<_>>()
        };
        points.chunk_by(|a, b| stretch(a) == stretch(b)).flat_map(extremes).collect()
    }

    /// `count` values at even steps from its start, less their mean.
    pub fn centred(&self, step: f64, count: usize) -> Vec<f64> {
        let mut values: Vec<f64> = (0..count).map(|k| self.at(self.x[0] + k as f64 * step)).collect();
        let level = mean(&values);
        values.iter_mut().for_each(|value| *value -= level);
        values
    }

    /// Peak to peak.
    pub fn swing(&self) -> f64 {
        swing(&self.y)
    }
}

/// The least and the greatest value.
pub fn bounds(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    values
        .into_iter()
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)))
}

/// The greatest value less the least.
pub fn swing(values: &[f64]) -> f64 {
    let (low, high) = bounds(values.iter().copied());
    high - low
}

/// The greatest magnitude.
pub fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, value| value.abs().max(most))
}

/// The root of the mean square; zero for no values.
pub fn rms(values: &[f64]) -> f64 {
    (values.iter().map(|value| value * value).sum::<f64>() / values.len().max(1) as f64).sqrt()
}

/// The middle value of a list that is not empty.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}

/// Of a list that is not empty.
pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The mean of each `size` values in a row.
pub fn group_means(values: &[f64], size: usize) -> Vec<f64> {
    values.chunks(size.max(1)).map(mean).collect()
}

/// Each time that `signal` passes `level` on its way from `margin` below it to `margin` above, or
/// back, and whether it rises. The margin keeps noise from counting as edges.
pub fn crossings(signal: &Trace, level: f64, margin: f64) -> Vec<(f64, bool)> {
    let (mut is_high, mut latest, mut found) = (signal.y[0] > level, signal.x[0], Vec::new());
    for (a, b) in signal.points().zip(signal.points().skip(1)) {
        if (a.1 > level) != (b.1 > level) {
            latest = a.0 + (b.0 - a.0) * (level - a.1) / (b.1 - a.1);
        }
        if (b.1 > level) != is_high && (b.1 - level).abs() > margin {
            is_high = !is_high;
            found.push((latest, is_high));
        }
    }
    found
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Tolerance {
    /// Of the cycle's peak-to-peak swing.
    PerCent(f64),
    Absolute(f64),
}

impl Tolerance {
    pub fn of(self, trace: &Trace) -> f64 {
        match self {
            Self::PerCent(per_cent) => per_cent / 100.0 * trace.swing(),
            Self::Absolute(value) => value,
        }
    }
}
