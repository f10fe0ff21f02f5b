//! Deadlines for tasks. Executors share no timer, so a thread keeps them while there are any.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hytm_stm::global;
use hytm_stm::sync::{Condvar, Mutex, MutexGuard};

use super::baton::Baton;
use super::waiter::Waiter;

/// How long the thread stays with nothing to do.
const LINGER: Duration = Duration::from_secs(1);

type Key = (Instant, usize);

struct Schedule {
    alarms: BTreeMap<Key, Arc<Waiter>>,
    has_thread: bool,
}

global! {
    static SCHEDULE: Mutex<Schedule> = Mutex::new(Schedule {
        alarms: BTreeMap::new(),
        has_thread: false,
    });
}

global! {
    static EARLIER_ALARM: Condvar = Condvar::new();
}

/// A wake-up at a set time. Dropping it calls that off.
pub(super) struct Alarm(Key);

impl Alarm {
    pub fn set(time: Instant, waiter: &Arc<Waiter>) -> Self {
        let key = (time, Arc::as_ptr(waiter).addr());
        let mut schedule = SCHEDULE.lock();
        if !schedule.has_thread {
            std::thread::Builder::new()
                .name("hytm-timer".to_owned())
                .spawn(ring_alarms)
                .expect("hytm: could not start the thread that times tasks out");
            schedule.has_thread = true;
        }
        if schedule
            .alarms
            .keys()
            .next()
            .is_none_or(|&first| key < first)
        {
            EARLIER_ALARM.notify_one();
        }
        schedule.alarms.insert(key, Arc::clone(waiter));
        Self(key)
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        SCHEDULE.lock().alarms.remove(&self.0);
    }
}

fn ring_alarms() {
    let mut schedule = SCHEDULE.lock();
    loop {
        let Some(first) = schedule.alarms.first_entry() else {
            let idle = EARLIER_ALARM.wait_for(&mut schedule, LINGER).timed_out();
            if idle && schedule.alarms.is_empty() {
                schedule.has_thread = false;
                return;
            }
            continue;
        };
        let time = first.key().0;
        if time > Instant::now() {
            EARLIER_ALARM.wait_until(&mut schedule, time);
        } else {
            let waiter = first.remove();
            MutexGuard::unlocked(&mut schedule, || waiter.wake(&mut Baton::default()));
        }
    }
}
