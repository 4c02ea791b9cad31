//! Users' copies of the first release's templates.

use super::*;

pub fn templates() -> Templates {
    Templates::new(Some(Path::new("fixtures/released/templates"))).unwrap()
}

#[test]
fn they_write_every_saved_model_and_mean_what_ours_do() {
    let old = templates();
    for file in Path::new("fixtures/models").read_dir().unwrap() {
        let model = Model::load(&file.unwrap().path()).unwrap();
        assert!(
            Dialect::ALL.iter().all(|&dialect| old.render(&model, dialect).unwrap().contains(&model.name))
        );
    }
    let (tank, filling) = (fixture("tank"), "vi in 0 pwl(0 0 1m 0 10m 0.5)\nx1 in out tank\n.tran 0.1m 50m");
    let text = old.render(&tank, Dialect::Ngspice).unwrap();
    let (wanted, found) =
        (simulate(&tank, Dialect::Ngspice, filling), simulate_text(&text, &tank, Dialect::Ngspice, filling));
    assert!(wanted.swing() > 0.5 && (wanted.at(0.05) - found.at(0.05)).abs() < 5e-3 && text.contains("away"));
    let (model, cards) = (
        fixture("rail"),
        "vt top 0 3\nvi in 0 pwl(0 1 1u 1 1.01u 2)\nx1 in out out top 0 rail\ncl out 0 10p\n.tran 0.2n 1.3u",
    );
    for dialect in SIMULATED {
        let (wanted, found) = (
            simulate(&model, dialect, cards),
            simulate_text(&old.render(&model, dialect).unwrap(), &model, dialect, cards),
        );
        let worst = wanted.points().map(|(time, volts)| (found.at(time) - volts).abs()).fold(0.0, f64::max);
        assert!(wanted.swing() > 0.9 && worst < 2e-3, "{dialect} is off by {worst} V");
    }
}
