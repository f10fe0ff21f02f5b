//! A travel agency, shaped like STAMP's vacation: medium transactions that search several indexed
//! tables, write a few cells, and rarely conflict.

use crate::catalog::{Catalog, Workload};
use crate::harness::{Outcome, Plan, Rng, drive, expect};
use crate::memory::{GlobalLock, Memory, Transactional};

/// Cars, flights and rooms.
const KINDS: usize = 3;
const OFFERS_PER_KIND: usize = 2048;
const CUSTOMERS: usize = 1024;
const BOOKINGS_PER_CUSTOMER: usize = 12;
/// How many offers of each kind a customer compares.
const QUERIES: usize = 2;
const OPENING_SEATS: u64 = 2;
const NO_BOOKING: u64 = u64::MAX;

pub fn register(catalog: &mut Catalog) {
    let about = "a travel agency: 80% book a trip, 10% settle a bill, 10% change offers";
    catalog.workloads.push(Workload {
        family: "apps",
        unit: "request",
        ..Workload::new("vacation", about)
            .with(Vacation.contenders())
            .with([Vacation.on::<GlobalLock>()])
    });
}

struct Offer<M: Memory> {
    code: M::Var,
    price: M::Var,
    seats: M::Var,
    free: M::Var,
}

struct Customer<M: Memory> {
    /// Each is the position of an offer, or `NO_BOOKING`.
    bookings: Vec<M::Var>,
    bill: M::Var,
}

struct Agency<M: Memory> {
    /// Sorted by code.
    offers: Vec<Offer<M>>,
    customers: Vec<Customer<M>>,
}

fn code_at(position: usize) -> u64 {
    7 * position as u64 + 3
}

fn random_code(rng: &mut Rng, kind: usize) -> u64 {
    code_at(kind * OFFERS_PER_KIND + rng.below(OFFERS_PER_KIND))
}

fn random_price(rng: &mut Rng) -> u64 {
    50 + rng.below(450) as u64
}

impl<M: Memory> Agency<M> {
    fn open() -> Self {
        let mut rng = Rng::new(0);
        let offers = (0..KINDS * OFFERS_PER_KIND).map(|position| Offer {
            code: M::var(code_at(position)),
            price: M::var(random_price(&mut rng)),
            seats: M::var(OPENING_SEATS),
            free: M::var(OPENING_SEATS),
        });
        let customers = (0..CUSTOMERS).map(|_| Customer {
            bookings: M::vars(BOOKINGS_PER_CUSTOMER, NO_BOOKING),
            bill: M::var(0),
        });
        Self {
            offers: offers.collect(),
            customers: customers.collect(),
        }
    }

    /// A binary search, which reads as much as a walk down a balanced tree.
    fn find<'t>(&'t self, tx: &mut M::Tx<'t>, code: u64) -> Result<usize, M::Stop> {
        let (mut low, mut high) = (0, self.offers.len());
        while high - low > 1 {
            let middle = low.midpoint(high);
            if M::get(&self.offers[middle].code, tx)? <= code {
                low = middle;
            } else {
                high = middle;
            }
        }
        Ok(low)
    }

    /// Books the cheapest free offer of each kind, and returns what that cost.
    fn book<'t>(
        &'t self,
        tx: &mut M::Tx<'t>,
        customer: usize,
        wishes: &[[u64; QUERIES]; KINDS],
    ) -> Result<u64, M::Stop> {
        let customer = &self.customers[customer];
        let mut slots = customer.bookings.iter();
        let mut cost = 0;
        for codes in wishes {
            let mut cheapest = None;
            for &code in codes {
                let position = self.find(tx, code)?;
                let offer = &self.offers[position];
                if M::get(&offer.free, tx)? > 0 {
                    let quote = (M::get(&offer.price, tx)?, position);
                    cheapest = Some(cheapest.map_or(quote, |best| quote.min(best)));
                }
            }
            let Some((price, position)) = cheapest else {
                continue;
            };
            for slot in slots.by_ref() {
                if M::get(slot, tx)? == NO_BOOKING {
                    M::set(slot, tx, position as u64)?;
                    M::add(&self.offers[position].free, tx, -1)?;
                    cost += price;
                    break;
                }
            }
        }
        M::add(&customer.bill, tx, cost as i64)?;
        Ok(cost)
    }

    /// Gives back a customer's seats, and returns what the customer paid.
    fn settle<'t>(&'t self, tx: &mut M::Tx<'t>, customer: usize) -> Result<u64, M::Stop> {
        let customer = &self.customers[customer];
        for slot in &customer.bookings {
            let position = M::get(slot, tx)?;
            if position != NO_BOOKING {
                M::add(&self.offers[position as usize].free, tx, 1)?;
                M::set(slot, tx, NO_BOOKING)?;
            }
        }
        let bill = M::get(&customer.bill, tx)?;
        M::set(&customer.bill, tx, 0).map(|()| bill)
    }

    /// Sets a new price, and adds a seat if the offer is sold out or else withdraws one.
    fn revise<'t>(&'t self, tx: &mut M::Tx<'t>, code: u64, price: u64) -> Result<(), M::Stop> {
        let offer = &self.offers[self.find(tx, code)?];
        let change = if M::get(&offer.free, tx)? == 0 { 1 } else { -1 };
        M::add(&offer.seats, tx, change)?;
        M::add(&offer.free, tx, change)?;
        M::set(&offer.price, tx, price)
    }

    fn check(mut self, owed: u64) -> anyhow::Result<()> {
        let mut booked = vec![0; self.offers.len()];
        let mut billed = 0_u64;
        for customer in &mut self.customers {
            billed = billed.wrapping_add(M::value(&mut customer.bill));
            for position in M::values(&mut customer.bookings) {
                if position != NO_BOOKING {
                    booked[position as usize] += 1;
                }
            }
        }
        for (offer, booked) in self.offers.iter_mut().zip(booked) {
            let sold = M::value(&mut offer.seats).wrapping_sub(M::value(&mut offer.free));
            expect("the number of seats sold on an offer", sold, booked)?;
        }
        expect("the sum of open bills", billed, owed)
    }
}

#[derive(Clone, Copy)]
struct Vacation;

impl Transactional for Vacation {
    fn run<M: Memory>(self, plan: &Plan) -> Outcome {
        let agency = Agency::<M>::open();
        let run = drive(plan, |worker| {
            let rng = &mut worker.rng;
            let customer = rng.below(CUSTOMERS);
            match rng.below(10) {
                0 => {
                    let paid = M::atomically(&agency, |agency, tx| agency.settle(tx, customer));
                    worker.tally = worker.tally.wrapping_sub(paid);
                }
                1 => {
                    let changes: [_; KINDS] =
                        std::array::from_fn(|kind| (random_code(rng, kind), random_price(rng)));
                    M::atomically(&agency, |agency, tx| {
                        let mut changes = changes.iter();
                        changes.try_for_each(|&(code, price)| agency.revise(tx, code, price))
                    });
                }
                _ => {
                    let wishes =
                        std::array::from_fn(|kind| [(); QUERIES].map(|()| random_code(rng, kind)));
                    let cost =
                        M::atomically(&agency, |agency, tx| agency.book(tx, customer, &wishes));
                    worker.tally = worker.tally.wrapping_add(cost);
                }
            }
        })?;
        agency.check(run.tally())?;
        Ok(run.sample)
    }
}
