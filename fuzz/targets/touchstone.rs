#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| macromod::fuzzing::waveform(b"!\n#\n", bytes));
