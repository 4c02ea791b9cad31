//! Curves to an SVG chart with engineering units on its axes.

use std::ops::Range;

use nalgebra::Complex;
use plotters::prelude::*;

use crate::common::trace::{Spectrum, Trace, bounds};
use crate::common::units::{engineering, round_to};

const WIDTH: u32 = 520;
/// The search for ticks never ends on a span that overflows.
const LARGEST: f64 = 1e300;
/// The reference is drawn wide and pale, so that the model shows on top of it.
const REFERENCE: ShapeStyle =
    ShapeStyle { color: RGBAColor(150, 190, 230, 1.0), filled: false, stroke_width: 4 };
const FOREGROUND: ShapeStyle =
    ShapeStyle { color: RGBAColor(190, 50, 20, 1.0), filled: false, stroke_width: 1 };
/// The chart is drawn this much larger than it is shown, because its points are whole numbers.
const OVERSAMPLING: u32 = 3;

#[derive(Clone, Copy)]
pub enum Axis<'a> {
    /// With its unit.
    Linear(&'a str),
    /// In hertz, and logarithmic unless the band is narrow.
    Frequency,
}

/// For curves that are not a reference and its model; told apart also by those who confuse red and green.
pub const COLOURS: [RGBColor; 4] =
    [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(204, 121, 167)];

#[derive(Clone, Copy)]
pub enum Lines<'a> {
    /// References, and the model's curves on top of them.
    Compared(&'a [&'a Trace], &'a [&'a Trace]),
    /// Each in one of [`COLOURS`], and points that are marked.
    Several(&'a [Trace], &'a [(f64, f64)]),
    /// A line that may turn back, among marked points.
    Path(&'a Trace, &'a [(f64, f64)]),
}

impl Lines<'_> {
    /// Whether the positive part of the axis is so wide that it has at least two whole decades to mark.
    fn spans_decades(self) -> bool {
        let curves: Vec<&Trace> = match self {
            Self::Compared(under, over) => [under, over].concat(),
            Self::Several(curves, _) => curves.iter().collect(),
            Self::Path(path, _) => vec![path],
        };
        let (low, high) = bounds(curves.iter().flat_map(|curve| &curve.x).copied().filter(|&x| x > 0.0));
        high.log10().floor() > low.log10().ceil()
    }
}

/// The count of ticks, up to `most`, that leaves no room for one between two decades of a logarithmic axis.
fn whole_decades(range: &Range<f64>, most: usize) -> usize {
    ((range.end.floor() - range.start.ceil() + 1.0) as usize).clamp(1, most)
}

pub struct Chart<'a> {
    pub axis: Axis<'a>,
    pub label: &'a str,
    pub unit: &'a str,
    pub height: u32,
}

struct Layout {
    is_in_decades: bool,
    is_upper: bool,
}

impl Chart<'_> {
    pub fn draw(&self, lines: Lines) -> String {
        self.svg(lines, Layout { is_in_decades: false, is_upper: false })
    }

    /// For the upper of two charts that share their horizontal axis, which the lower one labels.
    pub fn draw_upper(&self, lines: Lines) -> String {
        self.svg(lines, Layout { is_in_decades: false, is_upper: true })
    }

    fn svg(&self, lines: Lines, layout: Layout) -> String {
        let mut svg = String::new();
        // Drawing into a string has nothing that can fail.
        let _ = self.draw_into(&mut svg, lines, layout);
        svg
    }

    /// References and their models, on a logarithmic scale.
    pub fn draw_decades(&self, pairs: &[[Trace; 2]]) -> String {
        let curves = [0, 1].map(|k| pairs.iter().map(|pair| pair[k].map(f64::log10)).collect::<Vec<_>>());
        let [references, models] = curves.each_ref().map(|all| all.iter().collect::<Vec<_>>());
        self.svg(Lines::Compared(&references, &models), Layout { is_in_decades: true, is_upper: false })
    }

    fn draw_into(
        &self,
        svg: &mut String,
        lines: Lines,
        Layout { is_in_decades, is_upper }: Layout,
    ) -> Result<(), Box<dyn std::error::Error>> {
        let is_log = matches!(self.axis, Axis::Frequency) && lines.spans_decades();
        let (curves, marks): (Vec<_>, _) = match lines {
            Lines::Compared(under, over) => {
                (under.iter().chain(over).map(|curve| thinned(curve, is_log)).collect(), &[][..])
            }
            Lines::Several(curves, marks) => {
                (curves.iter().map(|curve| thinned(curve, is_log)).collect(), marks)
            }
            Lines::Path(path, marks) => (vec![path.points().collect()], marks),
        };
        let range = |part: fn(&(f64, f64)) -> f64, margin: f64| {
            let (low, high) = bounds(curves.iter().flatten().chain(marks).map(part));
            let (low, high) = if low <= high { (low, high) } else { (0.0, 1.0) };
            let pad = (margin * (high - low)).max(1e-6 * high.abs()).max(1e-18);
            low - pad..high + pad
        };
        let (x_range, y_range) = (
            range(|point| point.0, if matches!(lines, Lines::Path(..)) { 0.05 } else { 0.0 }),
            range(|point| point.1, 0.05),
        );
        // A flat curve would be stretched until its roundings filled the chart.
        let y_range = if is_in_decades { y_range.start.floor()..y_range.end.ceil() } else { y_range };
        let (x_span, y_span) = (x_range.end - x_range.start, y_range.end - y_range.start);
        let x_ticks = if is_log { whole_decades(&x_range, 7) } else { 7 };
        let y_ticks = if is_in_decades { whole_decades(&y_range, 6) } else { 5 };
        let area = SVGBackend::with_string(svg, (OVERSAMPLING * WIDTH, OVERSAMPLING * self.height))
            .into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin(8 * OVERSAMPLING)
            .margin_right(24 * OVERSAMPLING)
            .x_label_area_size(if is_upper { 0 } else { 18 * OVERSAMPLING })
            .y_label_area_size(72 * OVERSAMPLING)
            .build_cartesian_2d(x_range, y_range)?;
        let x_label = |&x: &f64| match self.axis {
            Axis::Linear(unit) => tick(x, x_span, unit),
            Axis::Frequency if is_log => tick(10f64.powf(x), 0.0, "Hz"),
            Axis::Frequency => tick(x, x_span, "Hz"),
        };
        chart
            .configure_mesh()
            .x_labels(x_ticks)
            .y_labels(y_ticks)
            .max_light_lines(0)
            .label_style(("sans-serif", 13 * OVERSAMPLING))
            .x_label_formatter(&x_label)
            .y_label_formatter(&|&y| {
                if is_in_decades { tick(10f64.powf(y), 0.0, self.unit) } else { tick(y, y_span, self.unit) }
            })
            .y_desc(self.label)
            .draw()?;
        for (index, points) in curves.iter().enumerate() {
            let style = match lines {
                Lines::Several(..) | Lines::Path(..) => COLOURS[index % COLOURS.len()].stroke_width(1),
                Lines::Compared(under, _) if index < under.len() => REFERENCE,
                Lines::Compared(..) => FOREGROUND,
            };
            chart.draw_series(LineSeries::new(
                points.iter().copied(),
                style.stroke_width(style.stroke_width * OVERSAMPLING),
            ))?;
        }
        chart.draw_series(
            marks.iter().map(|&point| Circle::new(point, 2 * OVERSAMPLING + 1, COLOURS[0].filled())),
        )?;
        Ok(area.present()?)
    }
}

/// A reference's reflection and its model's, over lines of constant resistance and of constant reactance.
pub fn smith(pair: &[Spectrum; 2]) -> String {
    const HEIGHT: u32 = 350;
    const GRID: [f64; 5] = [0.2, 0.5, 1.0, 2.0, 5.0];
    const MOST_POINTS: usize = 2000;
    let mut svg = String::new();
    let area =
        SVGBackend::with_string(&mut svg, (OVERSAMPLING * WIDTH, OVERSAMPLING * HEIGHT)).into_drawing_area();
    // A reflection with gain lies outside the circle.
    let reach = 1.08 * bounds(pair[0].y.iter().map(|value| value.norm())).1.clamp(1.0, 10.0);
    let place = |value: Complex<f64>| {
        let pixels = |part: f64, size: u32| {
            (f64::from(OVERSAMPLING)
                * (f64::from(size) + part.clamp(-reach, reach) / reach * f64::from(HEIGHT))
                / 2.0) as i32
        };
        (pixels(value.re, WIDTH), pixels(-value.im, HEIGHT))
    };
    let of_impedance =
        |resistance: f64, reactance: f64| place(1.0 - 2.0 / Complex::new(resistance + 1.0, reactance));
    let line = |points: Vec<(i32, i32)>, style: ShapeStyle| {
        drop(area.draw(&PathElement::new(points, style.stroke_width(style.stroke_width * OVERSAMPLING))))
    };
    let (faint, all) = (RGBColor(205, 205, 205).stroke_width(1), |k: i32| {
        (f64::from(k) / 40.0 * std::f64::consts::FRAC_PI_2).tan()
    });
    for value in GRID.into_iter().chain([0.0]) {
        line((-40..=40).map(|k| of_impedance(value, (1.0 + value) * all(k))).collect(), faint);
        [value, -value]
            .into_iter()
            .for_each(|reactance| line((0..=40).map(|k| of_impedance(all(k), reactance)).collect(), faint));
        let _ = area.draw(&Text::new(
            value.to_string(),
            of_impedance(value, 0.0),
            ("sans-serif", 11 * OVERSAMPLING),
        ));
    }
    for (curve, style) in pair.iter().zip([REFERENCE, FOREGROUND]) {
        line(
            curve
                .y
                .iter()
                .step_by(curve.y.len().div_ceil(MOST_POINTS).max(1))
                .map(|&value| place(value))
                .collect(),
            style,
        );
    }
    // Drawing into a string has nothing that can fail.
    let _ = area.present();
    drop(area);
    svg
}

/// Charts one under the other, as an SVG file.
pub fn stacked(axis: Axis, charts: &[(String, String, Trace)]) -> String {
    const HEIGHT: u32 = 160;
    const NOT_IN_XML: [char; 2] = ['\u{fffe}', '\u{ffff}'];
    let (width, height) = (OVERSAMPLING * WIDTH, OVERSAMPLING * HEIGHT);
    let placed = charts.iter().zip(0..).map(|((label, unit, curve), row)| {
        let [label, unit] =
            [label, unit].map(|text| text.replace(|c: char| c.is_control() || NOT_IN_XML.contains(&c), " "));
        let chart = Chart { axis, label: &label, unit: &unit, height: HEIGHT }
            .draw(Lines::Several(std::slice::from_ref(curve), &[]));
        format!("<g transform=\"translate(0 {})\">\n{chart}</g>\n", row * height)
    });
    let total = height * charts.len() as u32;
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{}\" viewBox=\"0 0 {width} {total}\">\n<rect width=\"{width}\" height=\"{total}\" fill=\"white\"/>\n{}</svg>\n",
        width / 2,
        placed.collect::<String>()
    )
}

/// A tick's label, with as many digits as tell it from its neighbours and no more.
fn tick(value: f64, span: f64, unit: &str) -> String {
    let value = if value.abs() < 1e-9 * span { 0.0 } else { round_to(value, 7) };
    if ["dB", "deg"].contains(&unit) || unit.is_empty() && (0.01..1e4).contains(&span) {
        return format!("{value} {unit}");
    }
    let rounded = engineering(value, unit);
    let suffix = rounded.split_once(' ').map_or("", |parts| parts.1);
    let group = if value == 0.0 { 0.0 } else { (round_to(value, 3).abs().log10() / 3.0 + 1e-9).floor() };
    format!("{} {suffix}", round_to(value / 1e3f64.powf(group), 7))
}

/// At most two points for each pixel's column, the lowest and the highest, so that peaks stay.
fn thinned(curve: &Trace, is_log: bool) -> Vec<(f64, f64)> {
    let place = |(x, y): (f64, f64)| {
        (if is_log { x.log10() } else { x.clamp(-LARGEST, LARGEST) }, y.clamp(-LARGEST, LARGEST))
    };
    let finite: Trace =
        curve.points().map(place).filter(|point| point.0.is_finite() && point.1.is_finite()).collect();
    finite.with_peaks_only(WIDTH as usize).points().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_a_one_sample_spike() {
        let curve: Trace =
            (0..100_000).map(|k| (f64::from(k), if k == 54_321 { 7.0 } else { 0.0 })).collect();
        let points = thinned(&curve, false);
        assert!(points.len() <= 2 * WIDTH as usize + 2);
        assert!(points.contains(&(54_321.0, 7.0)));
    }

    #[test]
    fn the_widest_span_can_be_drawn() {
        let curve = Trace { x: vec![f64::MIN, f64::MAX], y: vec![f64::MAX, f64::MIN] };
        assert!(stacked(Axis::Linear("s"), &[("y".to_owned(), "V".to_owned(), curve)]).contains("polyline"));
    }

    #[test]
    fn frequencies_are_marked_at_round_values_in_any_band() {
        for (band, wanted) in [
            ([1e3, 1e5], "10 kHz"),
            ([62.5, 8.6e3], "1 kHz"),
            ([131e6, 144e6], "140 MHz"),
            ([0.3, 2e9], "1 MHz"),
        ] {
            let chart = Chart { axis: Axis::Frequency, label: "gain", unit: "dB", height: 100 };
            let svg = chart.draw(Lines::Several(&[Trace { x: band.to_vec(), y: vec![0.0, 1.0] }], &[]));
            let ticks: Vec<_> = svg.lines().filter(|line| line.ends_with("Hz")).collect();
            assert!(ticks.contains(&wanted) && ticks.iter().all(|tick| !tick.contains('.')), "{ticks:?}");
        }
    }

    #[test]
    fn ticks_are_short_and_distinct() {
        assert_eq!(
            [0.5, 0.50025, 2e-6, 1e-20].map(|value| tick(value, 1e-3, "V")),
            ["500 mV", "500.25 mV", "2 uV", "0 V"]
        );
    }
}
