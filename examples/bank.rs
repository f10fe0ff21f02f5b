//! Transfers run beside an audit, which never sees money in flight.

use std::thread;

use hytm::{TCell, Tx, TxError, atomically, try_atomically};

const ACCOUNTS: usize = 16;
const OPENING_BALANCE: u64 = 100;

struct Overdrawn;

fn transfer<'t>(
    tx: &mut Tx<'t>,
    from: &'t TCell<u64>,
    to: &'t TCell<u64>,
    amount: u64,
) -> Result<(), TxError<Overdrawn>> {
    to.update(tx, |balance| balance + amount)?;
    match from.get(tx)?.checked_sub(amount) {
        Some(rest) => Ok(from.set(tx, rest)?),
        // This undoes the deposit above.
        None => tx.abort(Overdrawn),
    }
}

fn main() {
    let accounts = &[const { TCell::new(OPENING_BALANCE) }; ACCOUNTS];
    let audit = || {
        let total: u64 = atomically(|tx| accounts.iter().map(|account| account.get(tx)).sum());
        assert_eq!(total, ACCOUNTS as u64 * OPENING_BALANCE);
    };

    thread::scope(|threads| {
        for teller in 1..=3 {
            threads.spawn(move || {
                let refused = (0..10_000).filter(|n| {
                    let (from, to) = (
                        &accounts[n % ACCOUNTS],
                        &accounts[(n * n + teller) % ACCOUNTS],
                    );
                    try_atomically(|tx| transfer(tx, from, to, *n as u64 % 90)).is_err()
                });
                println!("teller {teller} refused {} transfers", refused.count());
            });
        }
        (0..1_000).for_each(|_| audit());
    });
    audit();
    println!("every audit found the same total");
}
