//! Decides whether the target has the ABI, and gives the shared library its linker options.

use std::env;
use std::path::Path;
use std::process::{Command, Stdio};

fn main() {
    println!("cargo::rerun-if-changed=versions.map");
    println!("cargo::rustc-check-cfg=cfg(has_abi, has_versions)");
    let target = env::var("TARGET").expect("Cargo sets TARGET");
    let is_model = env::var_os("CARGO_CFG_LOOM").is_some();
    if !(target.starts_with("x86_64-") && target.ends_with("-linux-gnu")) || is_model {
        return;
    }
    println!("cargo::rustc-cfg=has_abi");
    // Threads call back into the library as they end, so it must never be unloaded.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete");

    let package = env::var("CARGO_MANIFEST_DIR").expect("Cargo sets CARGO_MANIFEST_DIR");
    let script = format!("-Wl,--version-script={package}/versions.map");
    if links_with(&target, &script) {
        println!("cargo::rustc-link-arg-cdylib={script}");
        println!("cargo::rustc-cfg=has_versions");
    } else {
        println!(
            "cargo::warning=this linker takes no second version script (lld does), so the loader \
             will warn if the library is installed as libitm.so.1"
        );
    }
}

/// Whether an empty shared library links with `argument`.
fn links_with(target: &str, argument: &str) -> bool {
    let variable = |name| env::var(name).unwrap_or_default();
    let flags = variable("CARGO_ENCODED_RUSTFLAGS");
    Command::new(variable("RUSTC"))
        .args(["-", "--crate-type=cdylib", "--target", target, "-o"])
        .arg(Path::new(&variable("OUT_DIR")).join("probe.so"))
        .args(flags.split('\x1f').filter(|flag| !flag.is_empty()))
        .args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")))
        .arg(format!("-Clink-arg={argument}"))
        .stdin(Stdio::null())
        .output()
        .is_ok_and(|output| output.status.success())
}
