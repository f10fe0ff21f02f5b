//! The start of a block, of each later attempt, and of irrevocability.

use hytm_fallback::{AbortCause, Ladder, Lane, Path, SiteId, Start};
use hytm_stm::{ContentionManager, Mode};

use crate::abi::{Properties, RUN_UNINSTRUMENTED, fatal};
use crate::context::{Context, Level};

/// The rest of `_ITM_beginTransaction` for an outermost block, once its checkpoint is filled.
pub(crate) extern "C" fn begin(
    properties: Properties,
    context: &'static Context,
    return_address: usize,
) -> u32 {
    let engine = &context.engine;
    let site = engine.site(SiteId::Code(return_address));
    context.site.set(site);
    context.properties.set(properties);
    // Before the hardware starts, so that it has less to write.
    context.depth.set(1);
    if !properties.is_ordinary() {
        return context.begin_unusual();
    }
    let idle = engine.stm().peer().own_activity();
    match engine.try_begin(idle, site, Lane::Any, || ()) {
        Start::Biased if !properties.can_cancel() => RUN_UNINSTRUMENTED,
        Start::Hardware => RUN_UNINSTRUMENTED,
        Start::Declined => context.begin_slowly(),
        _ => context.start_logging(),
    }
}

/// The same for a nested block.
pub(crate) extern "C" fn begin_nested(properties: Properties, context: &'static Context) -> u32 {
    context.nest(properties)
}

impl Context {
    /// Takes the transaction's ladder, which starts at the top if there was none.
    pub fn take_ladder(&self) -> Ladder {
        let new = || Ladder::new(self.site.get(), None, ContentionManager::default());
        self.ladder.take().unwrap_or_else(new)
    }

    #[inline(always)]
    fn start_logging(&self) -> u32 {
        self.logging.set(true);
        self.exceptions.mark_outermost();
        self.properties.get().action(true)
    }

    #[cold]
    #[inline(never)]
    fn begin_unusual(&'static self) -> u32 {
        self.properties.get().check();
        self.begin_slowly()
    }

    #[cold]
    #[inline(never)]
    fn begin_slowly(&'static self) -> u32 {
        self.begin_attempt(self.take_ladder())
    }

    /// Starts the outermost block on the ladder's next path. Returns the block's action.
    pub fn begin_attempt(&'static self, mut ladder: Ladder) -> u32 {
        let (engine, properties) = (&self.engine, self.properties.get());
        let irrevocable = properties.is_irrevocable(false);
        if irrevocable {
            ladder.require(Path::Serial);
        }
        let mut failure = engine.take_first_abort();
        let mode = loop {
            if let Some(failure) = failure {
                engine.note_hardware_abort(&mut ladder, failure.cause());
                if failure.cause() == AbortCause::HardwareConflict {
                    ladder.back_off();
                }
            }
            match engine.begin(&mut ladder) {
                Ok(mode) => break mode,
                Err(abort) => failure = Some(abort),
            }
        };
        self.ladder.set(Some(ladder));
        self.irrevocable_depth.set(irrevocable.into());
        match mode {
            Mode::Hardware => properties.action(false),
            Mode::Exclusive if irrevocable || !properties.can_cancel() => properties.action(false),
            _ => self.start_logging(),
        }
    }

    fn nest(&'static self, properties: Properties) -> u32 {
        properties.check();
        let outside = (self.depth.get(), self.logging.get());
        let Some(depth) = outside.0.checked_add(1) else {
            fatal!("blocks are nested more than {} deep", u32::MAX);
        };
        self.depth.set(depth);
        if properties.is_irrevocable(true) {
            self.become_irrevocable();
        } else if properties.can_cancel() && self.stm().mode() != Mode::Hardware {
            self.stm().ring_alarm();
            self.logging.set(true);
            self.levels.borrow_mut().push(Level {
                checkpoint: self.entry.get(),
                outside,
                undo: self.undo.mark(),
                effects: self.effects.mark(),
                exceptions: self.exceptions.mark(),
            });
        }
        properties.action(self.logging.get())
    }

    /// Returns once the transaction runs alone and will not restart. It may restart to get there.
    pub fn become_irrevocable(&'static self) {
        self.require_software();
        self.stm().ring_alarm();
        if self.stm().mode() != Mode::Exclusive {
            // SAFETY: an attempt is running.
            if let Err(cause) = unsafe { self.engine.escalate(Path::Serial) } {
                self.restart_on(Path::Serial, cause);
            }
            self.quiescence.withdraw();
        }
        self.irrevocable_depth.set(self.depth.get());
        self.logging.set(false);
        self.levels.borrow_mut().clear();
    }

    /// Whether a cancel can still undo what the program does next.
    pub fn is_cancellable(&self) -> bool {
        !self.levels.borrow().is_empty()
            || (self.irrevocable_depth.get() == 0 && self.properties.get().can_cancel())
    }
}

#[unsafe(no_mangle)]
extern "C" fn _ITM_changeTransactionMode(mode: u32) {
    let context = Context::inside("_ITM_changeTransactionMode");
    if mode != 0 {
        fatal!("_ITM_changeTransactionMode: the only mode is 0, serial irrevocable, not {mode}");
    }
    context.become_irrevocable();
}
