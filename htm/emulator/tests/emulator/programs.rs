//! Programs in C, built by the system's GCC.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use hytm_emulator::AbortCause;

use crate::guest::emulator;

/// `None` without a suitable GCC, which only CI must have.
pub fn compile(source: &str, output: &str, flags: &[&str]) -> Option<PathBuf> {
    let source = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/emulator/c")
        .join(source);
    let output = Path::new(env!("CARGO_TARGET_TMPDIR")).join(output);
    let mut gcc = Command::new("gcc");
    let result = gcc.arg(&source).args(flags).arg("-o").arg(&output).output();
    if result.as_ref().is_ok_and(|result| result.status.success()) {
        return Some(output);
    }
    assert!(
        std::env::var_os("CI").is_none(),
        "{gcc:?} failed: {result:?}"
    );
    // Written directly, so that the test harness does not hide it.
    let notice = format!("SKIPPED: {gcc:?} failed\n");
    std::io::stderr().write_all(notice.as_bytes()).unwrap();
    None
}

#[test]
fn libitm_takes_its_hardware_path() {
    for (name, flags) in [
        ("bank-O0", &["-fgnu-tm", "-pthread", "-O0"][..]),
        ("bank-O2", &["-fgnu-tm", "-pthread", "-O2"]),
        ("bank-static", &["-fgnu-tm", "-pthread", "-O2", "-static"]),
    ] {
        let Some(program) = compile("bank.c", name, flags) else {
            continue;
        };
        for patch_code in [false, true] {
            let emulator = emulator().conflict_rate(0.1).patch_code(patch_code);
            let mut command = Command::new(&program);
            // Otherwise libitm runs a lone thread under its lock.
            command.env("ITM_DEFAULT_METHOD", "htm");
            let outcome = emulator.run(command).unwrap();
            assert!(outcome.status.success(), "{name}: {outcome:?}");
            // Of 6,000. The threads alone make only 4,000.
            assert!(outcome.report.commits > 4000, "{name}\n{}", outcome.report);
            assert!(outcome.report.aborts(AbortCause::InjectedConflict) > 0);
        }
    }
}

#[test]
fn a_preloaded_library_is_emulated_in_every_child() {
    let flags = ["-shared", "-fPIC", "-mrtm", "-O2"];
    let Some(library) = compile("preload.c", "libpreload.so", &flags) else {
        return;
    };
    for patch_code in [false, true] {
        let mut shell = Command::new("sh");
        let script = r#"LD_PRELOAD="$0" env true; (LD_PRELOAD="$0" cat /dev/null) &"#;
        shell.args(["-c", script]).arg(&library);
        let report = emulator().patch_code(patch_code).run(shell).unwrap().report;
        assert_eq!(report.lines_written.counts, [(3, 3)].into());
        assert_eq!(report.shared_lines_written.counts, [(1, 3)].into());
    }
}
