//! Stops a reader in the middle of copying a wide cell, by protecting pages of it, and lets a
//! writer act at exactly that moment. Racing threads almost never hit these windows.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{ptr, thread};

use hytm::{Atomic, Path, Settings, TCell};

use crate::support::isolated;

const WORDS: usize = 4096;
type Wide = [u64; WORDS];

/// The addresses of two pages inside the cell.
static PAGES: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];
/// How many times the reader has stopped, and how many of those the writer has dealt with.
static STOPS: AtomicUsize = AtomicUsize::new(0);
static STEPS: AtomicUsize = AtomicUsize::new(0);

const PAGE: usize = 4096;

fn protect(page: usize, access: libc::c_int) {
    // SAFETY: the page lies inside the cell, and `on_fault` opens it again for whoever needs it.
    let failed = unsafe { libc::mprotect(ptr::without_provenance_mut(page), PAGE, access) };
    assert_eq!(failed, 0);
}

fn await_count(counter: &AtomicUsize, count: usize) {
    // A correct reader may hold the writer off until it has finished.
    let deadline = Instant::now() + Duration::from_millis(200);
    while counter.load(SeqCst) < count && Instant::now() < deadline {
        thread::yield_now();
    }
}

extern "C" fn on_fault(_: libc::c_int, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
    // SAFETY: the kernel passes a valid `siginfo_t`, with an address for this signal.
    let touched = unsafe { (*info).si_addr() }.addr() / PAGE * PAGE;
    let pages = PAGES.each_ref().map(|page| page.load(SeqCst));
    assert!(pages.contains(&touched), "a fault outside the cell");
    pages
        .iter()
        .for_each(|&page| protect(page, libc::PROT_READ | libc::PROT_WRITE));
    let stop = STOPS.fetch_add(1, SeqCst) + 1;
    await_count(&STEPS, stop);
    if stop == 1 && STEPS.load(SeqCst) == 1 {
        protect(pages[usize::from(pages[0] == touched)], libc::PROT_NONE);
    }
}

/// Runs `read`, which stops twice inside `cell`. `write` starts at the first stop, and calls its
/// argument to let the reader go on to the second.
fn read_around(
    cell: &TCell<Wide>,
    read: impl FnOnce() -> Wide,
    write: impl FnOnce(&dyn Fn()) + Send,
) -> Wide {
    // SAFETY: all zeroes is a valid `sigaction`, and the handler has the type SA_SIGINFO asks for.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_fault as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO;
        assert_eq!(libc::sigaction(libc::SIGSEGV, &action, ptr::null_mut()), 0);
    }
    STOPS.store(0, SeqCst);
    STEPS.store(0, SeqCst);
    let first_page = ptr::from_ref(cell).addr().next_multiple_of(PAGE);
    for (slot, page) in PAGES.iter().zip([first_page + PAGE, first_page + 5 * PAGE]) {
        slot.store(page, SeqCst);
        protect(page, libc::PROT_NONE);
    }
    thread::scope(|scope| {
        scope.spawn(|| {
            while STOPS.load(SeqCst) == 0 {
                thread::yield_now();
            }
            write(&|| {
                STEPS.store(1, SeqCst);
                while STOPS.load(SeqCst) < 2 {
                    thread::yield_now();
                }
            });
            STEPS.store(2, SeqCst);
        });
        read()
    })
}

/// Calls `scenario` with each optimistic way to read a cell, and each path a writer can be on.
fn for_each_reader(scenario: impl Fn(&TCell<Wide>, &dyn Fn() -> Wide, Atomic)) {
    isolated(|| {
        let mut settings = Settings::current();
        settings.start = Path::Optimistic;
        hytm::configure(settings);
        for path in [Path::Optimistic, Path::Pessimistic, Path::Obstinate] {
            let cell = Box::new(TCell::new([0; WORDS]));
            let writer = Atomic::new().start(path);
            scenario(&cell, &|| cell.load(), writer);
            scenario(&cell, &|| hytm::atomically(|tx| cell.get(tx)), writer);
        }
    });
}

#[test]
fn a_write_that_is_rolled_back_during_a_read_is_not_accepted() {
    for_each_reader(|cell, read, writer| {
        let seen = read_around(cell, read, |let_reader_go_on| {
            let aborted = writer.try_run(|tx| {
                cell.set(tx, [1; WORDS])?;
                let_reader_go_on();
                tx.abort::<(), _>(())
            });
            assert_eq!(aborted, Ok(Err(())));
        });
        assert!(
            seen == [0; WORDS],
            "the reader kept a value that was never committed"
        );
    });
}

#[test]
fn a_commit_during_a_read_does_not_tear_it() {
    for_each_reader(|cell, read, writer| {
        let seen = read_around(cell, read, |let_reader_go_on| {
            writer
                .run(|tx| cell.update(tx, |old| [old[0] + 1; WORDS]))
                .unwrap();
            let_reader_go_on();
        });
        assert!(
            seen == [seen[0]; WORDS],
            "the reader kept parts of two values"
        );
    });
}
