//! The Python module, by its own tests.

use std::path::Path;
use std::process::Command;

#[test]
fn the_python_module_works_over_this_command() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let ran = Command::new(root.join(".tools/python/bin/python"))
        .args(["-B", "-m", "unittest", "tests/test_module.py"])
        .current_dir(root.join("python"))
        .env("MACROMOD", env!("CARGO_BIN_EXE_macromod"))
        .output()
        .expect("scripts/test sets up this Python");
    assert!(ran.status.success(), "{}", String::from_utf8_lossy(&ran.stderr));
}
