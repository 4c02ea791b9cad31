//! Gates as XSPICE look-up tables, with bridges only at the borders of their regions.
//!
//! XSPICE starts every event net at 0, and finds its operating point with no delays, in which a loop can swing for ever.
//! So each event net carries its signal inverted if that starts high, which makes all zeros the state that the transistors
//! start in; and every loop is held in that state until the analog inputs have passed through the rest.

mod alarms;
mod bridges;
mod driver;
mod tables;

use std::collections::{BTreeSet, HashMap};

pub use alarms::{BETWEEN_LEVELS, TOO_FAST};

use super::delays::Leads;
use super::gates::Gates;
use super::regions::Regions;
use super::stages::is_load;
use super::timing::Timings;
use crate::circuit::{Device, Model, ModelId, Net, Opaque, Part, Rules, number_text};
use crate::common::units::round_to;
use crate::reduce::{Activities, Reliance, Work};
use bridges::Input;
use driver::Driver;

/// XSPICE's least delay.
const LEAST_DELAY: f64 = 1e-12;
/// Ends the name of each source that fed transistors which are now events. Its current is no longer the original's,
/// so that current must not be found under the original's name.
const WITHOUT_LOGIC: &str = "_without_logic";

struct Writer<'w, 'a> {
    work: &'w mut Work<'a>,
    gates: &'w Gates,
    models: HashMap<String, ModelId>,
    added: Vec<Device>,
}

fn seconds(value: f64) -> String {
    number_text(round_to(value, 3))
}

fn event_net(net: Net) -> String {
    format!("mm_e{}", net.index())
}

fn adc(volts: f64) -> String {
    format!(
        "adc_bridge(in_low={volts:e} in_high={volts:e} rise_delay={LEAST_DELAY:e} fall_delay={LEAST_DELAY:e})"
    )
}

impl Writer<'_, '_> {
    /// A card with a model, which all cards with that same model text share; `nets` are the analog ones among its ports.
    fn add(&mut self, name: String, nets: Vec<Net>, ports: String, model: String) {
        let (count, flat) = (self.models.len() + 1, &mut *self.work.flat);
        let id = *self.models.entry(model).or_insert_with_key(|text| {
            flat.add_model(Model::new(format!("mm_logic{count}"), text.clone(), &Rules::default()))
        });
        let opaque =
            Opaque { text: format!("{ports} {}", flat.model(id).name), model: Some(id), definition: None };
        self.added.push(Device::new(name, nets, Part::Opaque(Box::new(opaque))));
    }

    /// Any other card, whose text has `{0}` and so on for the names of `nets`.
    fn add_card(&mut self, name: String, nets: Vec<Net>, text: &str) {
        let text = nets.iter().enumerate().fold(text.to_owned(), |text, (at, &net)| {
            text.replace(&format!("{{{at}}}"), self.work.flat.name(net))
        });
        self.added.push(Device::opaque(name, nets, text));
    }

    fn starts_high(&self, net: Net) -> bool {
        self.gates.starts.get(&net).copied().unwrap_or(false)
    }

    /// The wiring of a net that is gone no longer couples; what it put on its neighbours stays. Gives the devices that go.
    fn unwire(&mut self, regions: &Regions) -> Vec<usize> {
        let (mut gone, is_gone) = (Vec::new(), |net: &Net| regions.drives(*net) && !regions.is_analog(*net));
        for (index, device) in self
            .work
            .flat
            .devices
            .iter_mut()
            .enumerate()
            .filter(|found| is_load(found.1, &regions.stages.held) && found.1.nets.iter().any(is_gone))
        {
            device.nets.iter_mut().filter(|net| is_gone(net)).for_each(|net| *net = Net::GROUND);
            device.written = None;
            gone.extend(device.nets.iter().all(|net| regions.stages.held.contains_key(net)).then_some(index));
        }
        gone
    }
}

pub fn write(work: &mut Work, regions: &Regions, timings: &Timings, gates: &Gates, activity: &Activities) {
    let (is_subcircuit, inputs, order) =
        (work.conditions.is_subcircuit, Input::all(regions, timings), gates.order());
    let rails = |net: Net| regions.stages.all[regions.stages.owners[&net].0].rails;
    let mut writer = Writer { work, gates, models: HashMap::new(), added: Vec::new() };
    let slopes = |net: &Net| timings.slopes.get(net).copied().unwrap_or_default();
    let mut leads: Leads = inputs.iter().map(|(net, input)| (*net, input.leads(slopes(net)))).collect();
    for gate in gates.timed.iter().filter(|gate| regions.is_analog(gate.output)) {
        let ((all, of_gates), rails) = (timings.loads[&gate.output], rails(gate.output));
        let has_slack =
            !gate.holds() && gate.inputs.iter().all(|&net| regions.drives(net) && !regions.is_analog(net));
        let driver = Driver::of(gate, all - of_gates, !is_subcircuit, has_slack);
        if is_subcircuit {
            writer.supplied_output(gate, &driver, rails.map(|rail| rail.0));
        } else {
            writer.fixed_output(gate.output, &driver, rails.map(|rail| rail.1));
            writer.breakpoints(gate, !regions.drives_analog(gate.output));
        }
        leads.insert(gate.output, driver.lags);
    }
    for (index, (gate, delays)) in
        gates.timed.iter().zip(gates.delays_with(leads, tables::FASTEST)).enumerate()
    {
        writer.gate(gate, &delays, |net| order.feedback.contains(&(index, net)));
    }
    if !order.feedback.is_empty() {
        writer.hold(order.feedback.iter().map(|input| input.1).collect());
    }
    for (&net, &(is_high, ohms)) in gates.constants.iter().filter(|entry| regions.is_analog(*entry.0)) {
        let ends = vec![net, rails(net)[usize::from(is_high)].0];
        writer.added.push(Device::new(format!("rmm_tie{}", net.index()), ends, Part::Resistor(ohms)));
    }
    writer.inputs(&inputs, regions.stages, timings);
    if is_subcircuit {
        writer.refuse_sweeps();
    } else {
        let longest_path = gates.longest_path(&order);
        writer.watch_pace(&inputs, (regions.stages, activity), longest_path);
        writer.watch_levels(&inputs, regions.stages, longest_path);
    }

    let (flat, feeds) = (&*writer.work.flat, writer.work.flat.feeds());
    let feeders: BTreeSet<usize> = regions.kept().flat_map(|found| found.1.feeders(flat, &feeds)).collect();
    let gone: BTreeSet<usize> = writer.unwire(regions).into_iter().chain(regions.transistors()).collect();
    let added = writer.added;
    for source in feeders {
        let name = &mut work.flat.devices[source].name;
        *name = format!("{name}{WITHOUT_LOGIC}").into();
    }
    let reliances = [Reliance::Transients, Reliance::Temperature];
    for [low, high] in regions.kept().map(|found| found.1.rails) {
        let millivolts = |volts: f64| [volts, high.1 - low.1].map(|own| (1e3 * own).round() as i64);
        let rails = [low, high].into_iter().filter(|rail| rail.0 != Net::GROUND);
        work.reliances.extend(rails.map(|(net, volts)| Reliance::Rail(net, millivolts(volts))));
    }
    work.reliances.extend(reliances.into_iter().filter(|_| !gone.is_empty()));
    work.remove(gone);
    work.flat.devices.extend(added);
}
