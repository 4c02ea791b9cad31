//! Digital outputs and switches: two submodels and their switching weights, tried on drawn boards.

mod applications;
mod checks;
mod fit;
mod guess;
mod probe;
pub mod recorded;
mod rig;
mod training;

use applications::{Application, families};
pub use rig::Driver;

use crate::bench::{Bench, Check, Draws, Figure, Harness, Seen, Setup};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::methods::port::{MOST_BASES, Records};
use crate::model::{Facts, Kind, Model, Origin, Range};
use crate::pipeline::surroundings::{Guess, Leniency, Surroundings};
use crate::pipeline::verify::SpiceLab;
use crate::pipeline::verify::characteristics::{Characteristic, Pairs};
use crate::pipeline::{Block, Choices, Claims, Effort, Fitter, Inside, Job, Judged, Searcher};

const NOT_MODELLED: [&str; 4] = [
    "noise",
    "temperature",
    "the effect of the supply on the dead time",
    "the slower output edges that very slow inputs give",
];
const IDLE_PINS: &str = "the effect and the current of other pins, such as an enable or a second supply";

impl Block for Driver {
    const KIND: Kind = Kind(&Facts {
        word: "driver",
        needs_supply: false,
        has_setup: true,
        tells_method: true,
        is_from_records: false,
        ..*recorded::KIND.0
    });
    const LENIENCY: Leniency = Leniency::MoreLenient;
    type Case = Application;
    type Training = Records;

    fn guesses(deck: &Surroundings) -> Vec<Guess> {
        Vec::from_iter(guess::guess(deck))
    }

    fn accept(choices: &Choices, harness: &Harness, progress: &dyn Progress) -> Result<Option<Setup>> {
        let unpowered = ("a supply, or the logic levels of its input", "--range=0:5");
        let range = choices.input_range(Self::KIND, harness, unpowered, progress)?;
        choices.refuse_clock(Self::KIND)?;
        let setup = Setup { range, bias: choices.bias, clock: None };
        if setup.load_top(harness) <= harness.bottom {
            return Err(Choices::missing(Self::KIND, "a load voltage above its negative rail", "--bias 5"));
        }
        if choices.curve.per_cent.is_some() || choices.curve.companding.is_some() {
            return Err(
                Error::new("--tolerance and --companding do nothing for a driver").hint("leave them out")
            );
        }
        if let Some(bases) = choices.curve.bases.filter(|&bases| bases > MOST_BASES) {
            return Err(Error::new(format!("--bases {bases} is too many for a driver"))
                .hint(format!("give up to {MOST_BASES}; three or fewer are usual")));
        }
        Ok(Some(setup))
    }

    fn probe(harness: &Harness, origin: &Origin, circuit: &SpiceLab) -> Result<Self> {
        probe::probe(harness, &origin.setup.expect("its kind has a setup"), circuit)
    }

    fn train(&self, _: &Job, searcher: &Searcher) -> Result<Records> {
        self.record(&searcher.lab)
    }

    fn fit<'a>(
        &'a self,
        records: &Records,
        job: &Job,
        searcher: &Searcher,
    ) -> Result<Box<dyn Fitter<Application> + 'a>> {
        Ok(Box::new(fit::Refits::new(self, records, job.choices.curve.bases, searcher.tools.progress)?))
    }

    fn draw(&self, draws: &Draws) -> Vec<Application> {
        draws.of(self, &families())
    }

    fn replay(&self, seen: &Seen) -> Option<Application> {
        applications::replay(self, seen)
    }

    fn hunt(&self, _: &SpiceLab) -> Result<Vec<Application>> {
        Ok(Vec::new())
    }

    fn checks(&self, _: Effort) -> Vec<Check> {
        self.standard_benches()
    }

    fn everyday_use(&self, _: Effort) -> Option<Bench> {
        Some(self.one_pulse())
    }

    fn figures(&self, lab: &SpiceLab) -> Result<Vec<Figure>> {
        self.datasheet(lab)
    }

    fn claims(&self, records: &Records, _: &[Judged], [circuit, model]: [&SpiceLab; 2]) -> Result<Claims> {
        let (mut ranges, (edge, bit)) = (recorded::ranges(records, self.harness.bottom), self.slowest_edge());
        ranges.extend(self.supply().map(|span| Range::new("supply, pin to pin", (span, span), "V")));
        ranges.push(Range::new("bit rate", (0.0, 1.0 / self.shortest_bit()), "Hz"));
        ranges.push(Range::new("input edge", (0.0, edge), "s"));
        ranges.push(Range::new("bit rate at that edge", (0.0, 1.0 / bit), "Hz"));
        if let Some((ohms, volts)) = self.pull() {
            ranges.extend([
                Range::new("pull resistor", ohms, "ohm"),
                Range::new("pulled to", (volts, volts), "V"),
            ]);
        }
        let mut claims = Claims::new(ranges, &NOT_MODELLED);
        claims.not_modelled.extend((!self.terminals().idle.is_empty()).then(|| IDLE_PINS.to_owned()));
        for (title, high) in [("I-V curve, output low", false), ("I-V curve, output high", true)] {
            let pair = self.static_curve(high, circuit)?.zip(self.static_curve(high, model)?);
            claims.characteristics.extend(pair.map(|pair| Characteristic {
                title,
                description: "The current out of the port against its voltage.".to_owned(),
                curves: Pairs::Family(vec![pair.into()], ["V", "A"]),
            }));
        }
        Ok(claims)
    }

    /// Its curves are shown beside its circuit's.
    fn insides(model: &Model) -> Vec<Inside> {
        recorded::weights(model)
    }
}
