//! `TBucket`, which adds items in place, and its `Tags`.

use hytm::{TBucket, Tags, Tx, TxResult, atomically};

use crate::support::{Tracked, alone, assert_panics_with, ids, on_every_path};

fn first_is(tag: u8) -> Tags {
    let mut tags = Tags::default();
    tags.set(0, tag);
    tags
}

/// The first tag, and the items.
fn contents<'t>(bucket: &'t TBucket<Tracked>, tx: &mut Tx<'t>) -> TxResult<(u8, Vec<u32>)> {
    let (tags, items) = bucket.read(tx)?;
    Ok((tags.get(0).unwrap(), ids(items)))
}

#[test]
fn a_bucket_is_one_cache_line() {
    assert_eq!(size_of::<TBucket<String>>(), 64);
    assert_eq!(align_of::<TBucket<String>>(), 64);
}

#[test]
fn tags_match_exactly_whatever_lies_beside_them() {
    // Neighbours that differ in one bit are what a word-wide comparison can confuse.
    let values = [0, 1, 0x7F, 0x80, 0x81, 0xFE, 0xFF];
    for (index, background, tag) in (0..Tags::LEN)
        .flat_map(|index| values.map(|background| values.map(|tag| (index, background, tag))))
        .flatten()
    {
        let mut tags = Tags::default();
        (0..Tags::LEN).for_each(|other| tags.set(other, background));
        tags.set(index, tag);
        assert_eq!(tags.get(index), Some(tag));
        for sought in values {
            let equal = (0..64).filter(|&at| tags.get(at) == Some(sought));
            assert_eq!(tags.matching(sought), equal.map(|at| 1 << at).sum::<u64>());
        }
    }
}

#[test]
fn a_tag_past_the_last_is_refused() {
    alone(|| assert_panics_with("none at index 39", || Tags::default().set(Tags::LEN, 1)));
}

#[test]
fn a_push_fills_the_room_and_moves_nothing() {
    on_every_path(|start| {
        let bucket = TBucket::new();
        let push = |id: u8| {
            start.run(|tx| bucket.push_within_room(tx, first_is(id), || Tracked::new(id.into())))
        };
        start.run(|tx| bucket.set(tx, first_is(9), [], 2));
        assert!(!push(0));
        start.run(|tx| bucket.set(tx, first_is(0), [Tracked::new(0)], 2));
        let place = || start.run(|tx| Ok(bucket.read(tx)?.1.as_ptr().addr()));
        let before = place();
        assert_eq!([1, 2, 3].map(push), [true, true, false]);
        assert_eq!(start.run(|tx| contents(&bucket, tx)), (2, vec![0, 1, 2]));
        assert_eq!(place(), before);
    });
}

#[test]
fn a_push_that_is_rolled_back_is_never_overwritten() {
    on_every_path(|start| {
        let bucket = TBucket::new();
        start.run(|tx| bucket.set(tx, first_is(0), [Tracked::new(0)], 5));
        let (undone, restored) = start.run(|tx| {
            let undone = tx.nested(|tx| {
                bucket.push_within_room(tx, first_is(1), || Tracked::new(1))?;
                let (_, items) = bucket.read(tx)?;
                tx.abort::<(), _>(items)
            })?;
            assert!(!bucket.push_within_room(tx, first_is(2), || Tracked::new(2))?);
            Ok((ids(undone.unwrap_err()), contents(&bucket, tx)?))
        });
        // After a first attempt that had to start again, the room is gone already.
        assert!(undone == [0, 1] || undone == [0]);
        assert_eq!(restored, (0, vec![0]));
    });
}

#[test]
fn a_push_that_panics_changes_nothing() {
    alone(|| {
        let bucket = TBucket::new();
        atomically(|tx| bucket.set(tx, first_is(7), [Tracked::new(7)], 1));
        let push =
            |make: fn() -> Tracked| atomically(|tx| bucket.push_within_room(tx, first_is(8), make));
        assert_panics_with("no item", || push(|| panic!("no item")));
        assert_eq!(atomically(|tx| contents(&bucket, tx)), (7, vec![7]));
        assert!(push(|| Tracked::new(8)));
        assert_eq!(atomically(|tx| contents(&bucket, tx)), (8, vec![7, 8]));
    });
}

#[test]
fn tags_from_another_bucket_do_not_bring_its_length() {
    alone(|| {
        let [long, short] = [const { TBucket::new() }; 2];
        let seen = atomically(|tx| {
            long.set(tx, first_is(5), (0..99).map(Tracked::new), 0)?;
            let (tags, _) = long.read(tx)?;
            short.set_tags(tx, tags)?;
            let empty = contents(&short, tx)?;
            short.set(tx, tags, [Tracked::new(0)], 1)?;
            assert!(short.push_within_room(tx, tags, || Tracked::new(1))?);
            assert_eq!(tags.matching(99), 0);
            Ok([empty, contents(&short, tx)?])
        });
        assert_eq!(seen, [(5, vec![]), (5, vec![0, 1])]);
    });
}

#[test]
fn any_number_of_items_fit_but_room_ends_at_254() {
    on_every_path(|start| {
        for len in [253, 254, 255, 256, 1000] {
            let bucket = TBucket::new();
            start.run(|tx| bucket.set(tx, first_is(0), (0..len).map(Tracked::new), u8::MAX));
            let push =
                || start.run(|tx| bucket.push_within_room(tx, first_is(0), || Tracked::new(len)));
            assert_eq!([push(), push()], [len == 253, false]);
            start.run(|tx| bucket.set_tags(tx, first_is(3)));
            let all = Vec::from_iter(0..len.max(254));
            assert_eq!(start.run(|tx| contents(&bucket, tx)), (3, all));
        }
    });
}

#[test]
fn a_sleeper_wakes_for_a_push_and_for_new_tags() {
    on_every_path(|start| {
        for (tag, len) in [(0, 2), (1, 1)] {
            let bucket = TBucket::new();
            start.run(|tx| bucket.set(tx, first_is(0), [4], 1));
            std::thread::scope(|threads| {
                threads.spawn(|| {
                    std::thread::sleep(std::time::Duration::from_millis(5));
                    start.run(|tx| match len {
                        2 => bucket.push_within_room(tx, first_is(tag), || 5).map(drop),
                        _ => bucket.set_tags(tx, first_is(tag)),
                    });
                });
                let seen = start.run(|tx| match bucket.read(tx)? {
                    (tags, [_]) if tags.get(0) == Some(0) => tx.wait_on(&bucket),
                    (tags, items) => Ok((tags.get(0), items.len())),
                });
                assert_eq!(seen, (Some(tag), len));
            });
        }
    });
}
