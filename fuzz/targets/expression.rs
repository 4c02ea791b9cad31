#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| macromod::fuzzing::netlist(b".param a=2 f(x)={x*a}\n.if ", bytes));
