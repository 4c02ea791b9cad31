//! `macromod swap` and `macromod run` on whole decks.

use std::process::Command;

use crate::support::Scratch;

/// What ngspice prints for a deck, run from another folder than its own.
fn printed(scratch: &Scratch, deck: &str) -> String {
    let ran = Command::new("ngspice")
        .args(["-n", "-b"])
        .arg(scratch.path(deck))
        .current_dir(scratch.path("models"))
        .output()
        .unwrap();
    String::from_utf8_lossy(&[ran.stdout, ran.stderr].concat()).into_owned()
}

fn measured(output: &str) -> Option<f64> {
    output.lines().find_map(|line| {
        line.strip_prefix("result")?.split_once('=')?.1.split_whitespace().next()?.parse().ok()
    })
}

/// The fast deck's measure after an edit, or the name that ngspice stops with.
fn after_edit(scratch: &Scratch, fast: &str, (old, new): (&str, &str)) -> Result<f64, String> {
    assert!(fast.contains(old), "{old}");
    scratch.write("out/edited.cir", fast.replacen(old, new, 1));
    let output = printed(scratch, "out/edited.cir");
    measured(&output).ok_or_else(|| {
        output.split_whitespace().find(|word| word.contains("macromod")).unwrap_or(&output).to_owned()
    })
}

/// The kit's converter for a few clocks, with these cards in place of its `.save`.
fn short_adc(scratch: &Scratch, cards: &str) -> String {
    let deck = scratch
        .read("kit/adc.cir")
        .replace(".tran 2n 5u", ".tran 2n 1.2u")
        .replace(".save v(d0) v(d1)", cards);
    scratch.write("kit/adc.cir", &deck);
    deck
}

#[test]
#[ignore = "long: scripts/bench long"]
fn a_deck_with_block_models_is_right_after_an_edit_or_stops() {
    let scratch = Scratch::new();
    let block = scratch.read("opamps/opamp.cir").replace(".ends", "Cextra out vss {extra}\n.ends");
    scratch.write("opamps/opamp.cir", block);
    let more = ".param extra=1p\n.meas tran result pp v(out)\n.control\nshell touch ran\n.endc\n.end\n";
    let deck = scratch.read("decks/low_pass.cir").replace(".end\n", more);
    scratch.write("decks/low_pass.cir", &deck);
    let made = scratch.json("swap decks/low_pass.cir --runs 5000 -o out");
    let (block, fast) = (&made["blocks"][0], scratch.read("out/low_pass.fast.cir"));
    assert!(block["instances"].as_array().unwrap().len() == 4 && block["model"]["kind"] == "opamp", "{made}");
    assert!(made["rms_error"].as_f64().unwrap() < 0.5, "{made}");
    assert!(!fast.contains("Cextra") && scratch.read("decks/low_pass.cir") == deck);
    assert!(
        scratch.read("out/low_pass.html").contains("low_pass.models/opamp.html")
            && scratch.path("out/low_pass.models/opamp.html").exists()
    );
    assert!(["ran", "decks/ran", "out/ran"].iter().all(|file| !scratch.path(file).exists()));

    let fast = fast.replace("shell touch ran", "");
    // The original swings by 2.626 V at that level.
    assert!((after_edit(&scratch, &fast, ("level=0.15", "level=0.2")).unwrap() - 2.626).abs() < 0.03);
    for (edit, cause) in [
        (("extra=1p", "extra=2p"), "extra"),
        (("vm mid 0 2.8", "vm mid 0 0.5"), "source_vm"),
        ((".tran", ".temp 125\n.tran"), "temperature"),
        (
            (".tran 20n 600u", "vn tone 0 ac 1\n.noise v(out) vn dec 1 1 10\n.print noise onoise_total"),
            "noise",
        ),
    ] {
        assert!(
            after_edit(&scratch, &fast, edit).is_err_and(|name| name.len() < 200 && name.contains(cause)),
            "{edit:?}"
        );
    }

    scratch.write("decks/low_pass.cir", deck.replace("level=0.15", "level=0.2"));
    let again = scratch.run("swap decks/low_pass.cir --runs 5000 --keep x3.x1 -o out");
    assert!(
        !again.stderr.contains("compiling") && again.stdout.contains("--keep names it"),
        "{}{}",
        again.stderr,
        again.stdout
    );
}

#[test]
fn run_checks_a_circuit_once_and_gives_ngspices_own_output() {
    let scratch = Scratch::new();
    let commands = ".control\nrun\nmeas tran result avg v(bias)\nwrdata here v(d1)\nquit 7\n.endc";
    let deck = short_adc(&scratch, commands);
    scratch.write("kit/.spiceinit", "set ngbehavior=hsa\n");
    let wanted = measured(&printed(&scratch, "kit/adc.cir")).unwrap();
    let first = scratch.run("run kit/adc.cir");
    assert!(
        first.status == Some(7)
            && first.stderr.contains("times as fast")
            && scratch.path("kit/here").exists(),
        "{}",
        first.stderr
    );
    assert!((measured(&first.stdout).unwrap() / wanted - 1.0).abs() < 0.005);

    // The user's own statements stay, and nothing is included.
    let fast = scratch.read("kit/adc.fast/adc.fast.cir");
    let restored = fast.replace("vdd_without_logic", "vdd");
    assert!(
        fast.contains(commands)
            && deck.lines().filter(|line| line.starts_with('v')).all(|line| restored.contains(line)),
        "{fast}"
    );
    assert!(
        !fast.contains("\n.lib")
            && !fast.contains("\n.include")
            && scratch.read("kit/adc.fast/.spiceinit").contains("hsa")
    );

    assert!(fast.contains("d_genlut"));
    let small_signals =
        ("run\nmeas tran result avg v(bias)", "ac lin 1 1 1\nlet result=v(bias)\nprint result");
    std::fs::create_dir(scratch.path("out")).unwrap();
    assert!(after_edit(&scratch, &fast, small_signals).is_err_and(|name| name.ends_with("other_than_tran")));

    let is_checked = |old: &str, new: &str| {
        scratch.write("kit/adc.cir", deck.replace(old, new));
        let ran = scratch.run("run kit/adc.cir");
        assert!(ran.status == Some(7) && measured(&ran.stdout).is_some(), "{}", ran.stderr);
        ran.stderr.contains("the deck takes")
    };
    let edits = [("level=0.55", "level=0.4"), ("99n 200n", "79n 160n"), ("lib typical", "lib slow")];
    assert_eq!(edits.map(|(old, new)| is_checked(old, new)), [false, true, true]);
}

#[test]
fn a_long_deck_is_checked_in_part_and_its_corner_is_guarded() {
    let scratch = Scratch::new();
    // Many fingers that merge make the gain plain, however busy the machine is.
    let fingers: String = (0..400).map(|k| format!("xf{k} vdd in spare 0 nfet\n")).collect();
    let cards = fingers + "rspare spare 0 10k\n.meas tran result avg v(bias) from=0.9 to=1";
    let deck = short_adc(&scratch, &cards).replace("2n 1.2u", "2n 1");
    scratch.write("kit/adc.cir", deck);
    let made = scratch.json("swap kit/adc.cir --seconds 3 -o out");
    assert!(made["is_partial"] == true && made["not_checked"][0] == "measure `result`", "{made}");
    let fast = scratch.read("out/adc.fast.cir").replace("2n 1\n", "2n 10n\n").replace(" from=0.9 to=1", "");
    assert!(!fast.contains("d_genlut") && after_edit(&scratch, &fast, ("level=0.55", "level=0.1")).is_ok());
    for (edit, cause) in [
        ((".param level", ".param vth_shift=0.05 level"), "vth_shift"),
        (("vdd 0 1.8", "vdd 0 3.3"), "vdd"),
        (("vdd 0 1.8", "vdd 0 0.5"), "vdd"),
    ] {
        assert!(
            after_edit(&scratch, &fast, edit).is_err_and(|name| name.len() < 200 && name.contains(cause)),
            "{edit:?}"
        );
    }
}

#[test]
fn a_data_file_a_random_part_and_a_swept_supply_stay_as_they_are() {
    let scratch = Scratch::new();
    let cards = "afile %v([x]) file\n.model file filesource (file=\"steps.txt\" amploffset=[0] amplscale=[1])\n\
                 .subckt drawn a\nr1 a 0 {agauss(1k,300,3)}\n.ends\nrx x y 1k\nxd y drawn\n.option seed=1\n\
                 .control\nalter vdd 2.5\nrun\nmeas tran result max v(y)\n.endc";
    let deck = short_adc(&scratch, cards).replace("1.2u", "0.3u");
    scratch.write("kit/adc.cir", &deck);
    assert!(scratch.refusal(1, "swap kit/adc.cir -o out").contains("steps.txt"));
    scratch.write("kit/steps.txt", "0 0\n1e-7 1\n1 1\n");
    assert!(scratch.json("swap kit/adc.cir -o out")["speed_up"].is_f64());
    let fast = scratch.read("out/adc.fast.cir");
    for seed in ["seed=1", "seed=2"] {
        let found = after_edit(&scratch, &fast, ("seed=1", seed)).unwrap();
        assert!((0.35..0.65).contains(&found) && (found - 0.5).abs() > 1e-4, "{found}");
    }
    assert!(fast.contains("agauss(1k,300,3)") && !fast.contains("bmacromod"));
}

#[test]
fn run_falls_back_on_the_original() {
    let scratch = Scratch::new();
    scratch.write("still.cir", "still\nv1 o 0 3\n.control\nop\nlet result=v(o)\nprint result\n.endc\n.end\n");
    let ran = scratch.run("run still.cir");
    assert!(
        measured(&ran.stdout) == Some(3.0) && ran.stderr.contains("running the original"),
        "{}",
        ran.stderr
    );
}

#[test]
fn a_reduced_subcircuit_needs_no_kit_and_follows_a_multiplier() {
    let scratch = Scratch::new();
    let made = scratch.json("compile kit/adc.cir --subckt inv4 --as reduced --pins=in,out,1.8,0 -o out");
    assert!(
        made["devices"] == serde_json::json!([8, 2]) && made["files"].as_array().unwrap().len() == 5,
        "{made}"
    );
    let current = |definitions: &str, instance: &str| {
        let bench = format!(
            "x1 0 y vdd 0 inv4 {instance}\nv1 vdd 0 1.8\nv2 y 0 1\n.control\nop\nlet result=i(v2)\nprint result\n.endc"
        );
        scratch.write("out/use.cir", format!("use\n{definitions}\n{bench}\n.end\n"));
        measured(&printed(&scratch, "out/use.cir"))
    };
    scratch.write("out/process.lib", scratch.read("kit/process.lib"));
    let wanted =
        current(".include ../kit/cells.cir\n.param vth_shift=0 poly_sheet=1\n.lib process.lib devices", "")
            .unwrap();
    let (own, scaled) = (".include inv4.ngspice.lib", ".include inv4.ngspice.lib\n.option scale=1u");
    for (found, copies) in [
        (current(own, "m=3"), 3.0),
        (current(scaled, "deck_scale=1u"), 1.0),
        (current(".include inv4.ltspice.lib", ""), 1.0),
    ] {
        assert!((found.unwrap() / wanted / copies - 1.0).abs() < 1e-3);
    }
    assert_eq!(current(scaled, ""), None);
}

#[test]
fn a_reduced_polynomial_current_follows_a_multiplier() {
    let scratch = Scratch::new();
    scratch.write("part.cir", "part\n.subckt load a b\ng1  a  b  POLY(1) a b 0 1m 2m\nr1 a b 1k\n.ends\n");
    scratch.json("compile part.cir --as reduced -o out");
    let bench = "x1 y 0 load m=3\nv1 y 0 2\n.control\nop\nlet result=-i(v1)\nprint result\n.endc";
    scratch.write("out/use.cir", format!("use\n.include load.ngspice.lib\n{bench}\n.end\n"));
    assert!((measured(&printed(&scratch, "out/use.cir")).unwrap() - 36e-3).abs() < 1e-6);
}

/// xschem wrote the netlist from the schematic beside it. `scripts/check-xschem` has xschem itself give this command.
#[test]
fn run_takes_the_place_of_ngspice_in_xschem() {
    let scratch = Scratch::new();
    let [netlist, raw] =
        ["spice", "raw"].map(|ending| scratch.path("xschem/register").with_extension(ending));
    let ran = scratch.command("run").arg(netlist).args(["--", "-r"]).arg(raw).output().unwrap();
    let said = String::from_utf8_lossy(&ran.stderr);
    assert!(
        ran.status.success() && said.contains("times as fast") && !said.contains("the original\n"),
        "{said}"
    );
    let signals = &scratch.json("inspect xschem/register.raw")["plots"][0]["signals"];
    assert!(
        signals[1]["name"] == "v(out)" && (signals[1]["last"].as_f64().unwrap() - 1.8).abs() < 0.01,
        "{signals}"
    );
    assert!(said.contains("nets that the fast deck lacks: q1 and 6 more"), "{said}");
}

/// One inverter both keeps the second latch and feeds the first, so all four transmission gates are one stage.
#[test]
fn a_divider_does_not_race_through_while_its_clocks_overlap() {
    let scratch = Scratch::new();
    scratch.write(
        "kit/divider.cir",
        "divider\n.lib process.lib typical\n.include cells.cir\n.subckt half c y vdd\nxc c cn vdd 0 inv\ncc cn 0 15f\n\
         x1 d m cn c vdd 0 gate\nx2 m mn vdd 0 inv\nx3 mn k vdd 0 inv\nx4 k m c cn vdd 0 gate\n\
         x5 mn s c cn vdd 0 gate\nx6 s y vdd 0 inv\nx7 y d vdd 0 inv\nx8 d s cn c vdd 0 gate\n.ends\n\
         vdd vdd 0 1.8\nvc c 0 pulse(0 1.8 1n 0.3n 0.3n 2n 5n)\nx1 c y vdd half\n.ic v(y)=0\n.save v(y)\n.tran 20p 200n\n.end\n",
    );
    let made = scratch.json("swap kit/divider.cir -o out");
    assert!(scratch.read("out/divider.fast.cir").contains("d_genlut"), "{made}");
    assert_eq!(made["probes"][0]["edges"]["counts"], serde_json::json!([40, 40]));
}

#[test]
fn a_longer_or_a_much_shorter_run_of_logic_is_checked_again() {
    let scratch = Scratch::new();
    let deck = scratch.read("xschem/register.spice").replace("v(out)", "v(q2)");
    let is_checked = |stop: &str| {
        scratch.write("xschem/register.spice", deck.replace("1.5u", stop));
        let said = scratch.run("run xschem/register.spice -- -r out.raw").stderr;
        assert!(said.contains("times as fast"), "{said}");
        (
            !said.contains("by an earlier check"),
            ["did not get as far", "much shorter"].map(|cause| said.contains(cause)),
        )
    };
    assert_eq!(
        ["0.5u", "0.4u", "0.6u", "1.2u", "0.5u"].map(is_checked),
        [
            (true, [false; 2]),
            (false, [false; 2]),
            (true, [true, false]),
            (true, [true, false]),
            (true, [false, true])
        ]
    );
}

#[test]
fn logic_that_a_supplys_current_keeps_from_events_is_named() {
    let scratch = Scratch::new();
    let deck = scratch.read("xschem/register.spice").replace("1.5u", "0.1u");
    let reason = |asked: &str| {
        scratch.write("xschem/register.spice", deck.replace(".save v(out)", asked));
        let said = scratch.run("swap xschem/register.spice --runs 1 -o out").stdout;
        said.lines().find(|line| line.starts_with("logic")).unwrap().to_owned()
    };
    assert!(
        reason(".control\nrun\nplot v(clk)\nwrite all.raw\n.endc").ends_with("that you need with --probe")
    );
    assert!(reason(".save i(v1)").contains("the deck reads its supply's current"));
}

#[test]
fn a_deck_with_nothing_to_gain_is_told_so() {
    let scratch = Scratch::new();
    scratch.write(
        "rc.cir",
        "rc\nv1 i 0 sin(0 1 1k)\nr1 i o 1k\nc1 o 0 1u\n.control\ntran 10u 1m\n.endc\n.end\n",
    );
    let ran = scratch.run("swap rc.cir --probe o -o out");
    assert!(ran.status == Some(0) && ran.stdout.contains("nothing is worth swapping"), "{}", ran.stderr);
    assert!(scratch.read("out/rc.fast.cir").starts_with(&scratch.read("rc.cir")));
}

#[test]
fn bad_decks_are_explained() {
    let scratch = Scratch::new();
    scratch.write("still.cir", "still\nv1 o 0 1\n.op\n.end\n");
    short_adc(&scratch, "vshort vdd 0 2");
    let commands = [
        "swap still.cir --probe o -o out",
        "swap kit/adc.cir --probe d0 -o out",
        "swap decks/low_pass.cir --probe v(nowhere) -o out",
        "swap decks/low_pass.cir --probe out --keep opmap -o out",
    ];
    insta::assert_snapshot!(commands.map(|command| scratch.refusal(1, command)).join("\n"));
}

/// The note comes before the long fit, which is not waited for.
#[test]
fn compile_finds_the_pins_roles_from_the_deck() {
    let scratch = Scratch::new();
    scratch.write(
        "plain.cir",
        "plain\n.include opamps/opamp.cir\n.subckt part p1 p2 p3 p4 p5\nx1 p4 p2 p1 p5 p3 opamp\n.ends\n\
         v1 a 0 3\nv2 b 0 -2\nv3 c 0 sin(0 0.2 10k)\nr1 c d 20k\nr2 d e 60k\nx1 e d b 0 a part\n.tran 1u 200u\n.end\n",
    );
    let note = scratch.first_told("compile plain.cir --subckt part -o out", "--pins=");
    assert!(note.starts_with("out,in-,-2,in+,3"), "{note}");
}

#[test]
fn a_deck_with_logic_stops_where_events_could_be_wrong() {
    let scratch = Scratch::new();
    let bits: String = (0..5)
        .map(|k| {
            format!(
                "xf{k} n{k} c{k} rn q{k} vdd 0 dff\nxi{k} q{k} n{k} vdd 0 inv\nxc{k} q{k} c{} vdd 0 inv\n",
                k + 1
            )
        })
        .collect();
    let deck = format!(
        "counter\n.lib process.lib typical\n.include cells.cir\nVdd vdd 0 1.8\nvr rn 0 pwl(0 0 2n 0 2.1n 1.8)\n\
         vc c0 0 ac 1 pulse(0 1.8 5n 50p 50p 5n 10n)\n{bits}.tran 1n 200n uic\n.meas tran result when v(q2)=0.9 rise=1 td=9n\n.end\n"
    );
    scratch.write("kit/counter.cir", deck);
    scratch.json("swap kit/counter.cir -o out");
    let fast = scratch.read("out/counter.fast.cir");
    assert!(fast.contains("\nvdd_without_logic vdd 0 1.8\n"), "{fast}");
    let edited = |old, new| after_edit(&scratch, &fast, (old, new));
    assert!(edited("5n 10n)", "2.5n 5n)").is_ok_and(|seconds| (20e-9..23e-9).contains(&seconds)));
    assert!(edited("5n 10n)", "0.1n 0.3n)").is_err_and(|name| name.ends_with("so_fast_a_source_on_logic")));
    assert!(
        edited("pulse(0 1.8", "pulse(0 0.9").is_err_and(|name| name.ends_with("mid_level_source_on_logic"))
    );
    assert!(edited("vdd 0 1.8", "vdd 0 1.6").is_err_and(|name| name.ends_with("level_of_the_supply_vdd")));
    for analysis in [
        ".dc vc 0 1.8 0.9\n.print dc v(q2)",
        ".ac lin 1 1 1\n.print ac v(q2)",
        ".noise v(q2) vc lin 1 1 1\n.print noise onoise_spectrum",
    ] {
        scratch.write("out/edited.cir", fast.replace(".tran 1n 200n uic", analysis));
        let output = printed(&scratch, "out/edited.cir");
        assert!(
            output.contains("macromod_did_not_check") && !output.contains("\nIndex"),
            "{analysis}: {output}"
        );
    }
}

#[test]
fn a_three_state_buffer_as_logic_lets_go_of_its_output() {
    let scratch = Scratch::new();
    let cell = ".subckt buffer A EN Z vdd vss\nx1 A an vdd vss inv\nx2 an ap vdd vss inv\nx3 EN off vdd vss inv\n\
                x4 ap y vdd vss inv4\nx5 y Z EN off vdd vss gate\n.ends\n";
    scratch.write("kit/buffer.cir", format!("buffer\n.lib process.lib typical\n.include cells.cir\n{cell}"));
    scratch.json("compile kit/buffer.cir --subckt buffer --as logic --pins=in,in,out,1.8,0 -o out");
    let deck = "use\n.include buffer.ngspice.lib\nv1 vdd 0 1.8\nve e 0 1.8\nx1 0 e z vdd 0 buffer\nvp p 0 0.5\nrp p z 1meg\n\
                .tran 1n 2n\n.meas tran result max v(z)\n.end\n";
    let levels = ["e 0 1.8", "e 0 0"].map(|enable| after_edit(&scratch, deck, ("e 0 1.8", enable)).unwrap());
    assert!(levels[0] > 1.75 && (levels[1] - 0.5).abs() < 0.01, "{levels:?}");
    let bench = "module bench; reg e = 1; wire z; buffer part(.A(1'b0), .EN(e), .Z(z));\n\
                 initial begin #2000 $write(z); e = 0; #2000 $write(z); end\nendmodule\n";
    assert_eq!(in_icarus(&scratch, "buffer.v", bench), "1z");
}

/// What a Verilog bench prints, with a module from the output folder.
fn in_icarus(scratch: &Scratch, module: &str, bench: &str) -> String {
    scratch.write("out/bench.v", format!("`timescale 1ps/100fs\n{bench}"));
    let run = |program: &str, words: &[&str]| {
        Command::new(program).args(words).current_dir(scratch.path("out")).output().unwrap()
    };
    assert!(run("iverilog", &["-o", "bench", "bench.v", module]).status.success());
    String::from_utf8_lossy(&run("vvp", &["bench"]).stdout).trim().to_owned()
}

#[test]
fn a_flip_flop_as_logic_works_in_ngspice_and_in_icarus_verilog() {
    let scratch = Scratch::new();
    let made = scratch.json("compile kit/adc.cir --subckt dff --as logic --pins=in,in,in,out,1.8,0 -o out");
    assert!(made["logic"]["transistors"] == 0 && made["logic"]["edges"].as_u64() > Some(1), "{made}");
    assert!(
        made["logic"]["worst_delay_error"].as_f64() < Some(10.0)
            && made["declined"].as_array().unwrap().len() == 2,
        "{made}"
    );

    let clocked = |supply: &str| {
        let cards = "vc c 0 pulse(0 1.8 2n 0.1n 0.1n)\nx1 vdd c vdd q vdd 0 dff\nc1 q 0 5f\n.tran 20p 9n\n.meas tran result when v(q)=0.9";
        after_edit(
            &scratch,
            &format!("use\n.include dff.ngspice.lib\nv1 vdd 0 1.8\n{cards}\n.end\n"),
            ("vdd 0 1.8", supply),
        )
    };
    let picoseconds = 1e12 * (clocked("vdd 0 1.8").unwrap() - 2.05e-9);
    assert!(clocked("vdd 0 3.3").is_err_and(|name| name.contains("supply_must_be")));

    let swept = "use\n.include dff.ngspice.lib\nv1 vdd 0 1.8\nvc c 0 0\nx1 vdd c vdd q vdd 0 dff\n.dc vc 0 1.8 0.9\n.meas dc result max v(q)\n.end\n";
    assert!(after_edit(&scratch, swept, ("", "")).is_err_and(|name| name.ends_with("logic_has_no_dc_sweep")));

    let bench = "module bench; reg d = 1, clk = 0, rn = 0; wire q; dff part(d, clk, rn, q);\n\
                 initial begin #1000 rn = 1; #1000 clk = 1; @(posedge q) $display(\"%0d\", $time - 2000); end\nendmodule\n";
    let found: f64 = in_icarus(&scratch, "dff.v", bench).parse().unwrap();
    assert!((found / picoseconds - 1.0).abs() < 0.15, "{found} {picoseconds}");
}
