use proptest::prelude::*;

use super::*;
use crate::common::testing::seeded;

fn sampled(count: usize, function: impl Fn(f64) -> f64) -> Trace {
    (0..count).map(|k| 4.0 * k as f64 / (count - 1) as f64 - 2.0).map(|x| (x, function(x))).collect()
}

fn options(companding: Option<Companding>) -> Options {
    Options { tolerance: 0.01, bases: None, companding }
}

#[test]
fn a_wavelet_is_one_at_its_collocation_point_and_zero_at_coarser_ones() {
    let wavelet = Basis::Wavelet { level: 1, cell: 3 };
    assert!((wavelet.at(3.5 / 8.0) - 1.0).abs() < 1e-12);
    assert!((0..=8).all(|k| wavelet.at(f64::from(k) / 8.0).abs() < 1e-12));
}

#[test]
fn a_cubic_needs_no_wavelet_and_a_corner_needs_them_only_near_it() {
    assert_eq!(fit(&sampled(500, |x| x * x * x - x), &options(None)).bases(), LEAST_BASES);
    let corner = fit(
        &sampled(900, |x| 3.0 + (x - 0.4).abs()),
        &Options { tolerance: 1e-3, ..options(Some(Companding::None)) },
    );
    let fine = corner.terms.iter().filter_map(|term| match term.0 {
        Basis::Wavelet { level, cell } if level > 3 => Some(cell as f64 / (CELLS << level) as f64),
        _ => None,
    });
    let (first, last) = bounds(fine);
    assert!(
        corner.miss <= 1.0 && (0.5..0.7).contains(&first) && (0.5..0.7).contains(&last),
        "{first} {last}"
    );
}

#[test]
fn auto_keeps_the_smallest_and_a_count_of_bases_is_kept() {
    let samples = sampled(800, |x| (30.0 * x).tanh());
    let each =
        Companding::VARIANTS.iter().map(|&kind| fit(&samples, &options(Some(kind)))).collect::<Vec<_>>();
    assert!(each.iter().all(|found| found.errors(&samples).0 <= 0.01));
    assert_eq!(Some(fit(&samples, &options(None)).numbers()), each.iter().map(Expansion::numbers).min());
    assert_eq!(fit(&samples, &Options { bases: Some(12), ..options(None) }).bases(), 12);
}

#[test]
fn noise_is_averaged_and_not_followed() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut draw = || 4.0 * random.f64() - 2.0;
    let samples: Trace =
        (0..10_000).map(|_| (draw(), draw())).map(|(x, noise)| (x, x.tanh() + 0.02 * noise)).collect();
    check(&samples).unwrap();
    let found = fit(&sorted(&samples), &options(None));
    assert!(
        found.bases() < 20 && (found.noise / 0.0231 - 1.0).abs() < 0.15,
        "{} {}",
        found.bases(),
        found.noise
    );
    assert!(sampled(200, f64::tanh).points().all(|(x, y)| (found.at(x) - y).abs() < 0.02));
}

#[test]
fn few_points_give_a_tame_curve() {
    let table = fit(&sampled(9, |x| x.clamp(-0.5, 0.5)), &options(None)).table();
    assert!(table.points().iter().all(|point| point.1.abs() < 0.51));
}

#[test]
fn a_step_does_not_ring() {
    let mut inputs = sampled(400, |x| x).x;
    inputs.extend(sampled(200, |x| x).x.iter().map(|x| 0.123 + 2e-5 * x));
    let samples = sorted(&inputs.into_iter().map(|x| (x, 2.5 + 2.5 * (1e5 * (x - 0.123)).tanh())).collect());
    let (low, high) = bounds(fit(&samples, &options(None)).table().points().iter().map(|point| point.1));
    assert!(low > -0.01 && high < 5.1, "{low} to {high}");
}

#[test]
fn a_loop_is_no_function_but_a_retraced_curve_is() {
    let swept = |lag: f64| {
        (0..700).map(|k| f64::from(k) * 0.021).map(|t| (t.sin(), (3.0 * (t - lag).sin()).tanh())).collect()
    };
    assert!(check(&swept(0.0)).is_ok());
    assert!(check(&swept(0.3)).unwrap_err().to_string().contains("fit mmgsd"));
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn companding_rises_keeps_its_ends_and_inverts(powers in proptest::collection::vec(-3.0..3.0f64, 2..40)) {
        let last = (powers.len() - 1) as f64;
        let compander = Compander::with_density(&powers.iter().zip(0..).map(|(power, k)| (f64::from(k) / last, 10f64.powf(*power))).collect());
        let places: Vec<_> = (0..=200).map(|k| f64::from(k) / 200.0).map(|x| (x, compander.at(x))).collect();
        prop_assert!(places[0].1 == 0.0 && (places[200].1 - 1.0).abs() < 1e-12);
        prop_assert!(places.is_sorted_by(|a, b| a.1 < b.1));
        prop_assert!(places.iter().all(|&(x, place)| (compander.inverse(place) - x).abs() < 1e-7));
    }

    #[test]
    fn the_table_is_the_sum_and_holds_its_ends(gain in 0.5..60.0f64, centre in -1.5..1.5f64, level in -2.0..2.0f64, kind in 0..4usize) {
        let found = fit(&sampled(600, |x| level + (gain * (x - centre)).tanh()), &options(Some(Companding::VARIANTS[kind])));
        let table = found.table();
        for (x, sum) in sampled(3001, |x| found.at(1.5 * x)).points() {
            prop_assert!((table.at(1.5 * x) - sum).abs() <= TABLE_SHARE * 0.01 * found.scale.at(sum), "{x}");
        }
    }
}
