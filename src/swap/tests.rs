//! What a survey finds of blocks of every kind, in a real ngspice.

use std::time::Duration;

use super::survey::{FEWEST_TRANSISTORS, Surveyor};
use crate::circuit::{Demands, Flat, Rules};
use crate::common::progress::Silent;
use crate::common::testing::folder_with;
use crate::emit::Templates;
use crate::netlist::{Netlist, Options};
use crate::pipeline::verify::Tools;
use crate::simulator::{Cluster, Ngspice};

/// A line for each group, and then for each instance that is left.
fn surveyed(files: &[&str], cards: &str) -> Vec<String> {
    let includes: String = files
        .iter()
        .map(|file| format!(".include \"{}/fixtures/{file}.cir\"\n", env!("CARGO_MANIFEST_DIR")))
        .collect();
    let folder = folder_with(&[("deck.cir", &format!("test\n{includes}{cards}\n.end\n"))]);
    let netlist = Netlist::read(&folder.path().join("deck.cir"), &Options::default()).unwrap();
    let ngspice = Ngspice::find(None, Duration::from_secs(60), Cluster::default()).unwrap();
    let (deck, templates) = (netlist.deck().unwrap(), Templates::new(None).unwrap());
    let surveyor = Surveyor {
        netlist: &netlist,
        deck: &deck,
        analysis: cards.lines().last().unwrap(),
        tools: &Tools::new(&ngspice, &templates, None, &Silent),
        store: None,
    };
    let flat = Flat::of_deck(&netlist, &Rules::default(), &Demands::default()).unwrap();
    let pins = |path: &str| {
        let own = flat.instances.iter().find(|instance| &*instance.path == path).unwrap();
        own.pins.iter().map(|&net| flat.name(net).to_owned()).collect()
    };
    let large = deck.instances.iter().filter(|instance| instance.size >= FEWEST_TRANSISTORS);
    let survey = surveyor.survey(&large.map(|instance| instance.path.as_str()).collect(), &pins).unwrap();
    let paths = |all: &[usize]| {
        all.iter().map(|&index| deck.instances[index].path.as_str()).collect::<Vec<_>>().join(" ")
    };
    let groups = survey
        .groups
        .iter()
        .map(|group| format!("{}: {}", paths(&group.instances), group.conditions.flags()));
    groups
        .chain(survey.left.iter().map(|(&index, reason)| format!("{}: {reason}", paths(&[index]))))
        .collect()
}

#[track_caller]
fn has_each(found: &[String], starts: &[&str]) {
    starts.iter().for_each(|start| {
        assert!(found.iter().any(|line| line.starts_with(start)), "{start} is not in {found:#?}")
    });
}

#[test]
fn bipolar_blocks_are_known_by_what_their_pins_do() {
    let cards = "vp p 0 15\nvm m 0 -15\nvs s 0 sin(0 1 1k)\nr1 s n 10k\nr2 n a 30k\nx1 p n 0 m a bipolar\n\
                 x2 fb p 0 v5 bipolar_regulator\nra v5 fb 7.5k\nrb fb 0 2.4k\nc5 v5 0 10u\nr5 v5 0 500\n\
                 vt t 0 sin(7 1 1k)\nvth th 0 7\nx3 sq 0 th p t bipolar_comparator\nrp sq v5 4.7k\n.tran 2u 2m";
    has_each(
        &surveyed(&["opamps/bipolar", "blocks/bipolar_regulator", "blocks/bipolar_comparator"], cards),
        &[
            "x1: --as opamp --pins=15,in-,in+,-15,out",
            "x2: --as regulator --pins=fb,vin=15,0,out --load=0:0.03 --cout 1e-5",
            "x3: --as comparator --pins=out,0,in-,15,in+",
        ],
    );
}

#[test]
fn so_are_a_biased_amplifier_a_differential_one_and_a_stage() {
    let cards = "vdd vdd 0 5\nvc c 0 2.5\nvi i c sin(0 0.05 100k)\nr1 i p 20k\nr2 p on 40k\nr3 c n 20k\nr4 n op 40k\n\
                 x1 p n op on c vdd 0 diffamp\ncp op 0 10p\ncn on 0 10p\nx2 c vo 0 i vdd vga\nrl vo 0 10k\n\
                 v2 v2 0 2\nvj j 0 sin(0.8 0.1 100k)\nib b 0 100u\nx3 j f f b v2 0 folded\ncf f 0 2p\n\
                 x4 0 ro vdd 0 ring\n.tran 10n 20u";
    let files = ["blocks/diffamp", "blocks/vga", "opamps/folded", "blocks/misfits"];
    has_each(
        &surveyed(&files, cards),
        &[
            "x1: --as diffamp --pins=in+,in-,out+,out-,vcm=2.5,5,0",
            "x2: --as stage --pins=2.5,out,0,in=2.",
            "x3: --as opamp --pins=in+,in-,out,-1e-4A,2,0",
            "x4: what its pins do fits no kind",
        ],
    );
}

#[test]
fn instances_share_a_model_only_on_one_supply() {
    let followers: String = (10..24)
        .map(|k| format!("x{k} i o{k} o{k} {} 0 opamp\n", if k == 17 { "low" } else { "vdd" }))
        .collect();
    let cards = format!(
        ".subckt buffer i o vdd\nx1 i o o vdd 0 opamp\n.ends\nvdd vdd 0 5\nvl low 0 4\nvi i 0 sin(2.5 0.3 10k)\n{followers}\
         x1 i a vdd buffer\n.tran 1u 200u"
    );
    has_each(
        &surveyed(&["opamps/opamp"], &cards),
        &[
            "x10 x11 x12 x13 x14 x15 x16 x18 x19 x20 x21 x22 x23 x1.x1: --as opamp --pins=in+,in-,out,5,0",
            "x17: --as opamp --pins=in+,in-,out,4,0",
        ],
    );
}
