//! A chart of what a model is made of: its curves, with their thresholds or centres.

use crate::common::trace::Trace;
use crate::model::Model;

#[derive(Debug, Clone, Default)]
pub struct Inside {
    pub title: String,
    pub description: String,
    /// Of the axis and of the curves. An axis in `Hz` is logarithmic.
    pub units: [String; 2],
    pub curves: Vec<Trace>,
    /// Curves that have names get a key.
    pub names: Vec<String>,
    pub marks: Vec<(f64, f64)>,
}

impl Inside {
    pub fn new(title: &str, description: &str, units: [&str; 2], curves: Vec<Trace>) -> Self {
        let (title, description, units) = (title.to_owned(), description.to_owned(), units.map(String::from));
        Self { title, description, units, curves, ..Self::default() }
    }

    pub fn named<'a>(self, names: impl IntoIterator<Item = &'a str>) -> Self {
        Self { names: names.into_iter().map(String::from).collect(), ..self }
    }

    /// The corners of a model's map, if it has that one and it bends. Its end points only carry its last slopes on.
    pub fn of_map(
        model: &Model,
        map: &str,
        [title, description]: [&str; 2],
        units: [&str; 2],
    ) -> Option<Self> {
        let points = model.table(map)?.points();
        let marks = points[1..points.len() - 1].to_vec();
        let chart = Self::new(title, description, units, vec![marks.iter().copied().collect()]);
        (marks.len() > 1).then_some(Self { marks, ..chart })
    }

    pub fn sampled((low, high): (f64, f64), function: impl Fn(f64) -> f64) -> Trace {
        (0..=400).map(|k| low + (high - low) * f64::from(k) / 400.0).map(|x| (x, function(x))).collect()
    }
}
