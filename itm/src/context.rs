//! The calling thread's state.
//!
//! Invariants:
//!
//! 1. `depth` is nonzero exactly while the program is inside a block. Between transactions every
//!    log is empty and `logging` is false.
//! 2. `logging` is true if the STM runs the attempt and it can still restart, or if a block that
//!    can cancel is open in software. Otherwise barriers are plain accesses.
//! 3. Whatever leaves more to do than ending the attempt rings the engine's alarm.

use std::arch::{asm, global_asm};
use std::cell::{Cell, RefCell};

use hytm_fallback::{Engine, Ladder, LocalSite, Pool, Pooled, SiteId, leave_hardware};
use hytm_stm::raw::{ByteLog, Quiescence};
use hytm_stm::{Mode, Transaction};

use crate::abi::{Properties, fatal};
use crate::checkpoint::Checkpoint;
use crate::effects::{Effects, EffectsMark};
use crate::exceptions::{Exceptions, ExceptionsMark};

/// A nested block that can cancel. Other nested blocks are only counted.
#[derive(Clone, Copy)]
pub(crate) struct Level {
    pub checkpoint: Checkpoint,
    /// The depth outside the block, and whether barriers logged there.
    pub outside: (u32, bool),
    pub undo: usize,
    pub effects: EffectsMark,
    pub exceptions: ExceptionsMark,
}

#[repr(C)]
pub(crate) struct Context {
    pub engine: Engine,
    pub depth: Cell<u32>,
    pub logging: Cell<bool>,
    /// The outermost block's.
    pub properties: Cell<Properties>,
    pub site: Cell<&'static LocalSite>,
    pub outermost: Cell<Checkpoint>,
    pub undo: ByteLog,
    pub quiescence: Quiescence,
    pub exceptions: Exceptions,
    /// Where the assembly leaves the checkpoint of a nested block.
    pub entry: Cell<Checkpoint>,
    pub levels: RefCell<Vec<Level>>,
    /// Open blocks down to this depth have done something that cannot be undone.
    pub irrevocable_depth: Cell<u32>,
    /// `None` until a transaction leaves the quick path.
    pub ladder: Cell<Option<Ladder>>,
    pub effects: Effects,
    /// `None` until the program asks.
    pub id: Cell<Option<u64>>,
    pub stm_commits: Cell<u64>,
    pub clones: crate::clones::Cache,
}

impl Default for Context {
    fn default() -> Self {
        let engine = Engine::default();
        Self {
            site: Cell::new(engine.site(SiteId::Internal)),
            engine,
            depth: Cell::default(),
            logging: Cell::default(),
            properties: Cell::default(),
            outermost: Cell::default(),
            undo: ByteLog::default(),
            quiescence: Quiescence::default(),
            exceptions: Exceptions::default(),
            entry: Cell::default(),
            levels: RefCell::default(),
            irrevocable_depth: Cell::default(),
            ladder: Cell::default(),
            effects: Effects::default(),
            id: Cell::default(),
            stm_commits: Cell::default(),
            clones: Default::default(),
        }
    }
}

// In a shared library a `thread_local!` costs a call for each access. This is initial-exec.
global_asm!(
    ".pushsection .tbss.hytm_itm_context, \"awT\", @nobits",
    ".globl hytm_itm_context",
    ".hidden hytm_itm_context",
    ".type hytm_itm_context, @tls_object",
    ".p2align 3",
    "hytm_itm_context: .zero 8",
    ".size hytm_itm_context, 8",
    ".popsection",
);

fn set_current(context: *const Context) {
    // SAFETY: it writes the calling thread's own variable.
    unsafe {
        asm!(
            "mov {offset}, qword ptr [rip + hytm_itm_context@GOTTPOFF]",
            "mov qword ptr fs:[{offset}], {context}",
            offset = out(reg) _,
            context = in(reg) context.expose_provenance(),
            options(nostack, preserves_flags),
        );
    }
}

static POOL: Pool<Context> = Pool::new();

impl Pooled for Context {
    fn pool() -> &'static Pool<Self> {
        &POOL
    }

    fn engine(&self) -> &Engine {
        &self.engine
    }

    fn forget(&self) {
        set_current(std::ptr::null());
    }
}

impl Context {
    /// `None` if the thread has run no transaction.
    #[inline(always)]
    pub fn current() -> Option<&'static Self> {
        let address: usize;
        // SAFETY: the variable holds null or a context, and those are never freed.
        unsafe {
            asm!(
                "mov {0}, qword ptr [rip + hytm_itm_context@GOTTPOFF]",
                "mov {0}, qword ptr fs:[{0}]",
                out(reg) address,
                options(nostack, preserves_flags, readonly, pure),
            );
            std::ptr::with_exposed_provenance::<Self>(address).as_ref()
        }
    }

    #[cold]
    pub extern "C" fn first_use() -> &'static Self {
        // SAFETY: only the thread-local keeps the reference between calls into this library.
        let context = unsafe { POOL.check_out() };
        context.exceptions.attach();
        set_current(context);
        context
    }

    /// The context, if the thread is in a transaction.
    #[inline(always)]
    pub fn running() -> Option<&'static Self> {
        Self::current().filter(|context| context.depth.get() > 0)
    }

    /// The context, for `what`, which only a transaction may call.
    #[inline(always)]
    pub fn inside(what: &str) -> &'static Self {
        Self::running().unwrap_or_else(|| refuse_outside(what))
    }

    /// The context, for a barrier. GCC can lose track of where a block ends, and give the code
    /// after it barriers too. Those are plain accesses (invariant 2).
    #[inline(always)]
    pub fn for_barrier(what: &str) -> &'static Self {
        Self::current().unwrap_or_else(|| refuse_outside(what))
    }

    #[inline(always)]
    pub fn stm(&self) -> &Transaction {
        self.engine.stm()
    }

    /// Leaves a hardware transaction for software. It returns only in software.
    pub fn require_software(&self) {
        if self.stm().mode() == Mode::Hardware {
            // SAFETY: a running attempt in this mode is a hardware transaction.
            unsafe { leave_hardware(None) };
        }
    }
}

#[cold]
#[inline(never)]
fn refuse_outside(what: &str) -> ! {
    fatal!("{what} was called outside a transaction")
}
