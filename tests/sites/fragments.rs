//! `atomic!` inside a `macro_rules!`, whose fragments have to stay whole.

use std::fmt::Debug;

use hytm::{Atomic, TCell, atomic};

use crate::support::isolated;

static A: TCell<u64> = TCell::new(0);

#[test]
fn fragments_of_an_enclosing_macro_keep_their_precedence() {
    macro_rules! doubled {
        ($sum:expr, $cell:expr, $bound:ty, $pattern:pat) => {
            atomic!(|tx| {
                assert_eq!($sum * 2, 6);
                let _: &$bound = &0;
                let old = $cell.get(tx)?;
                $cell.set(tx, $sum * 2)?;
                Ok(match &old {
                    $pattern => $sum * 2,
                    _ => 0,
                })
            })
        };
    }
    isolated(|| {
        let cell = &TCell::new(1);
        assert_eq!(doubled!(1 + 2, *cell, dyn Debug + Send, 0 | 1), 6);
        assert_eq!(cell.load(), 6);
    });
}

#[test]
fn fragments_that_are_not_expressions_stay_whole() {
    macro_rules! matched {
        ($($options:expr)?; $either:pat, $range:pat) => {
            atomic!($($options,)? |tx| {
                A.set(tx, 1)?;
                Ok(match (2, &3) {
                    (n @ $either, &$range) => n,
                    _ => 0,
                })
            })
        };
    }
    macro_rules! after {
        ($statement:stmt, $value:expr) => {
            atomic!(crate::OPTIMISTIC, |tx| {
                $statement
                A.set(tx, $value * 2).map(|()| $value * 2)
            })
        };
    }
    macro_rules! is_small {
        ($narrow:ty) => {
            atomic!(|tx| Ok(A.replace(tx, 0)? as $narrow < 7))
        };
    }
    isolated(|| {
        assert_eq!(matched!(; 1 | 2, 3..=4), 2);
        assert_eq!(matched!(crate::OPTIMISTIC; 1 | 2, 4..=5), Ok(0));
        assert_eq!(after!(let n = 1, n + 1), Ok(4));
        assert_eq!(after!(let n: u64 = 2, n + 1), Ok(6));
        assert!(is_small!(u8));
    });
}

#[test]
fn expressions_and_types_leave_the_analysis_on() {
    macro_rules! named {
        ($body:expr) => {
            atomic!(Atomic::new().name("relayed"), $body)
        };
    }
    macro_rules! stored {
        ($value:expr, $wide:ty) => {
            named!(|tx| A.set(tx, $value as $wide))
        };
    }
    isolated(|| {
        assert_eq!(stored!(1 + 2, std::primitive::u64), Ok(()));
        assert!(crate::is_marked("relayed"));
    });
}
