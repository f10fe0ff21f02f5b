//! One C binary, run under GCC's libitm and under `hytm-itm`.

use std::cell::OnceCell;
use std::path::PathBuf;
use std::process::Command;
use std::rc::Rc;
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::catalog::{Catalog, Contender, Workload};
use crate::harness::{Outcome, Plan, Sample};
use crate::target::Target;

const LIBRARY: &str = "libhytm_itm.so";
const LIBRARY_VARIABLE: &str = "HYTM_ITM_LIBRARY";

/// Each workload's name, what it does, and the most that hytm may take of libitm's time.
const WORKLOADS: [(&str, &str, f64); 6] = [
    ("counter", "increment one shared variable", 0.67),
    ("bank", "transfer among 4,096 accounts", 0.67),
    ("scan64", "sum 64 adjacent variables", 0.67),
    ("list", "search a sorted list of about 256 keys", 1.0),
    ("tree", "search a binary tree of 32,000 keys 8 times", 1.0),
    ("hash", "search a hash table of 32,000 keys 32 times", 1.0),
];

pub fn register(catalog: &mut Catalog) {
    let program = match Program::find_tools() {
        Ok(program) => Rc::new(program),
        Err(why) => return catalog.skipped.push(format!("the `c` family: {why:#}")),
    };
    for (short_name, about, limit) in WORKLOADS {
        let name = format!("{short_name}-c");
        let target = |threads| Target::versus(&name, threads, "hytm", limit, "libitm");
        catalog.targets.extend([1, 2, 8].map(target));
        // Another process has no counts of commits to show, so hytm stands among the rivals.
        let contenders = ["hytm", "libitm", "mutex"].map(|runtime| {
            let program = Rc::clone(&program);
            Contender::rival(runtime, move |plan| program.run(short_name, runtime, plan))
        });
        catalog.workloads.push(Workload {
            name,
            baselines: &["libitm", "mutex"],
            ..Workload::new("c", format!("in C: {about}")).with(contenders)
        });
    }
}

struct Program {
    library: PathBuf,
    /// Holds the binary, once a round has needed it.
    directory: OnceCell<TempDir>,
}

impl Program {
    fn find_tools() -> Result<Self> {
        let supported = cfg!(all(
            target_arch = "x86_64",
            target_os = "linux",
            target_env = "gnu"
        ));
        ensure!(supported, "it needs x86-64 Linux with glibc");
        let libitm = Command::new("gcc")
            .arg("-print-file-name=libitm.so")
            .output();
        let found = libitm.is_ok_and(|output| output.stdout.starts_with(b"/"));
        ensure!(found, "it needs gcc with libitm");
        Ok(Self {
            library: find_library()?,
            directory: OnceCell::new(),
        })
    }

    fn binary(&self) -> Result<PathBuf> {
        if let Some(directory) = self.directory.get() {
            return Ok(directory.path().join("blocks"));
        }
        let directory = TempDir::new().context("cannot make a directory for the C program")?;
        fs::write(
            directory.path().join("blocks.c"),
            include_str!("c_blocks.c"),
        )?;
        let mut gcc = Command::new("gcc");
        gcc.args(["-O2", "-fgnu-tm", "-pthread", "blocks.c", "-o", "blocks"]);
        output_of(gcc.current_dir(directory.path()))?;
        Ok(self
            .directory
            .get_or_init(|| directory)
            .path()
            .join("blocks"))
    }

    fn run(&self, workload: &str, runtime: &str, plan: &Plan) -> Outcome {
        let mut command = Command::new(self.binary()?);
        command
            .args([workload, &plan.threads.to_string()])
            .args([plan.warmup, plan.length].map(|time| time.as_micros().to_string()))
            .arg(if runtime == "mutex" {
                "mutex"
            } else {
                "blocks"
            })
            .arg(if plan.latency { "timed" } else { "plain" });
        if runtime == "hytm" {
            command.env("LD_PRELOAD", &self.library);
        }
        let output = output_of(&mut command)?;
        let (version, numbers) = output.split_once('\n').unwrap_or_default();
        ensure!(
            version.starts_with("hytm") == (runtime == "hytm"),
            "the C program ran under the wrong library, {version:?}"
        );
        let numbers = numbers.split_whitespace().map(str::parse);
        let numbers: Vec<u64> = numbers.collect::<Result<_, _>>()?;
        let ([operations, nanos], latencies) = numbers.split_first_chunk().context("no figures")?;
        let mut sample = Sample {
            operations: *operations,
            elapsed: Duration::from_nanos(*nanos),
            ..Sample::default()
        };
        for &nanos in latencies {
            sample.latencies.record(nanos);
        }
        Ok(sample)
    }
}

/// Cargo builds the library as a dependency, but installs only the program.
fn find_library() -> Result<PathBuf> {
    if let Some(path) = env::var_os(LIBRARY_VARIABLE) {
        let found = fs::canonicalize(&path);
        return found.with_context(|| format!("{LIBRARY_VARIABLE} is {path:?}"));
    }
    let program = env::current_exe()?;
    let places = [&format!("deps/{LIBRARY}"), LIBRARY].map(|name| program.with_file_name(name));
    places
        .into_iter()
        .find(|path| path.exists())
        .context(format!(
            "{LIBRARY} is not beside this program; build it with \
         `cargo build --release -p hytm-itm`, and put its path in {LIBRARY_VARIABLE}"
        ))
}

fn output_of(command: &mut Command) -> Result<String> {
    let output = command.output();
    let output = output.with_context(|| format!("cannot run {:?}", command.get_program()))?;
    ensure!(
        output.status.success(),
        "{} ({:?}, {})",
        String::from_utf8_lossy(&output.stderr).trim(),
        command.get_program(),
        output.status
    );
    Ok(String::from_utf8(output.stdout)?)
}
