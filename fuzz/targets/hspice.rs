#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| macromod::fuzzing::waveform(b"00020000000000009601", bytes));
