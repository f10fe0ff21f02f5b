//! `TSlice`, whose blocks are laid out by hand.

use hytm::{Held, TSlice, atomically};

use crate::support::{Tracked, alone, assert_panics_with, ids, on_every_path};

#[test]
fn borrows_outlast_writes_and_nested_rollbacks() {
    on_every_path(|start| {
        let slice: TSlice<_> = (0..2).map(Tracked::new).collect();
        start.run(|tx| slice.set(tx, (0..3).map(Tracked::new)));
        let seen = start.run(|tx| {
            let first = slice.read(tx)?;
            let undone = tx.nested(|tx| {
                slice.set(tx, (0..9).filter(|n| n % 4 == 0).map(Tracked::new))?;
                let items = slice.read(tx)?;
                tx.abort::<(), _>(items)
            })?;
            let restored = slice.read(tx)?;
            slice.set(tx, [])?;
            Ok([first, undone.unwrap_err(), restored, slice.read(tx)?].map(ids))
        });
        assert_eq!(seen, [vec![0, 1, 2], vec![0, 4, 8], vec![0, 1, 2], vec![]]);
    });
}

#[test]
fn items_may_have_any_size_and_alignment() {
    #[derive(Clone, Debug, PartialEq)]
    #[repr(align(256))]
    struct Aligned(u8);

    fn round_trip<T: Clone + PartialEq + Send + Sync + 'static>(items: &[T]) {
        let slice = TSlice::new();
        atomically(|tx| {
            slice.set(tx, items.iter().cloned())?;
            let stored = slice.read(tx)?;
            assert!(stored == items && stored.as_ptr().is_aligned());
            Ok(())
        });
    }

    alone(|| {
        round_trip(&[(); 5]);
        round_trip(&[1_u8, 2, 3]);
        round_trip(&[Aligned(1), Aligned(2)]);
        round_trip::<Aligned>(&[]);
    });
}

#[test]
fn a_faulty_iterator_leaks_nothing() {
    struct Claims<I>(usize, I);

    impl<I: Iterator> Iterator for Claims<I> {
        type Item = I::Item;

        fn next(&mut self) -> Option<I::Item> {
            self.1.next()
        }

        fn size_hint(&self) -> (usize, Option<usize>) {
            (self.0, Some(self.0))
        }
    }

    alone(|| {
        for (claim, message) in [
            (0, "size_hint"),
            (2, "size_hint"),
            (4, "size_hint"),
            (usize::MAX, "cannot exceed"),
        ] {
            let items = Claims(claim, (0..3).map(Tracked::new));
            assert_panics_with(message, || TSlice::from_iter(items));
        }
        let slice = TSlice::from_iter([Tracked::new(9)]);
        let items = || {
            (0..3)
                .inspect(|&n| assert!(n < 2, "no third"))
                .map(Tracked::new)
        };
        assert_panics_with("no third", || atomically(|tx| slice.set(tx, items())));
        assert_eq!(atomically(|tx| slice.read(tx).map(ids)), [9]);
    });
}

#[test]
fn a_block_can_wait_on_a_slice() {
    on_every_path(|start| {
        let slice = TSlice::new();
        std::thread::scope(|threads| {
            threads.spawn(|| {
                std::thread::sleep(std::time::Duration::from_millis(5));
                start.run(|tx| slice.set(tx, [4]));
            });
            let first = start.run(|tx| match slice.read(tx)? {
                [] => tx.wait_on(&slice),
                [first, ..] => Ok(*first),
            });
            assert_eq!(first, 4);
        });
    });
}

#[test]
fn held_values_are_shared_only_if_they_have_a_destructor() {
    alone(|| {
        let before = Tracked::alive();
        let shared = Held::new(Tracked::new(3));
        let copy = shared.clone();
        assert!(std::ptr::eq(&*shared, &*copy));
        drop(shared);
        assert_eq!((copy.id, Tracked::alive()), (3, before + 1));

        let plain = Held::new([1_u16; 9]);
        assert!(!std::ptr::eq(&*plain, &*plain.clone()) && *plain.clone() == [1; 9]);
    });
}
