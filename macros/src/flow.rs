//! Which places are certain to be written, found by walking a body backwards.
//!
//! Each function takes what is certain after a piece of code, and returns what is certain before it.
//! A `?` is no way out: it passes on an interrupt, and the attempt then counts for nothing.

use quote::ToTokens;
use syn::{BinOp, Block, Expr, Ident, Item, Lit, Local, Pat, Stmt};

use crate::effects::{Effects, assigns, may_declare, may_wait, names_in};
use crate::place::{Access, Place, bare};

/// The places that every path from here writes, before it returns or waits.
#[derive(Clone, Default)]
pub struct Certain(Vec<Place>);

impl Certain {
    pub fn contains(&self, place: &Place) -> bool {
        self.0.contains(place)
    }

    fn with(mut self, place: Place) -> Self {
        if !self.contains(&place) {
            self.0.push(place);
        }
        self
    }

    fn keeping(mut self, keep: impl Fn(&Place) -> bool) -> Self {
        self.0.retain(keep);
        self
    }

    fn meet(self, other: &Self) -> Self {
        self.keeping(|place| other.contains(place))
    }

    fn forgetting(self, names: &[Ident]) -> Self {
        self.keeping(|place| !place.depends_on(names))
    }

    /// For code out of which the name of a static cannot safely be moved.
    fn without_statics(self) -> Self {
        self.keeping(|place| !place.is_static())
    }

    /// Steps back over code that is not looked into.
    fn across(self, effects: &Effects) -> Self {
        let leaves = effects.leaves || effects.jumps;
        self.keeping(|_| !leaves).forgetting(&effects.changed)
    }
}

pub struct Flow<'a> {
    pub tx: &'a Ident,
    /// Makes the replacement for a read that a write is certain to follow.
    pub upgrade: &'a dyn Fn(&Access, &Expr) -> Expr,
}

impl Flow<'_> {
    pub fn expr(&self, expr: &mut Expr, after: Certain) -> Certain {
        match expr {
            Expr::Try(attempt) => {
                if let Expr::MethodCall(call) = &*attempt.expr
                    && let Some(read) = Access::read(call, self.tx)
                    // See `binding` for statics.
                    && !read.place.is_static()
                    && after.contains(&read.place)
                {
                    *attempt.expr = (self.upgrade)(&read, &attempt.expr);
                    return after;
                }
                self.expr(&mut attempt.expr, after)
            }
            Expr::MethodCall(call) => {
                let before = match Access::write(call, self.tx) {
                    Some(write) => after.with(write.place),
                    None if may_wait(call, self.tx) => Certain::default(),
                    None => after,
                };
                let before = self.all(&mut call.args, before);
                self.expr(&mut call.receiver, before)
            }
            Expr::Block(block) => self.block(&mut block.block, after),
            Expr::Unsafe(block) => {
                let before = self.block(&mut block.block, after.clone());
                before.keeping(|place| !place.is_static() || after.contains(place))
            }
            Expr::If(branch) => {
                let bound = Effects::of(&branch.cond, self.tx).changed;
                let inside = after.clone().forgetting(&bound);
                let taken = self.block(&mut branch.then_branch, inside);
                let skipped = match &mut branch.else_branch {
                    Some((_, otherwise)) => self.expr(otherwise, after),
                    None => after,
                };
                self.expr(&mut branch.cond, taken.meet(&skipped))
            }
            Expr::Match(choice) => {
                let arms = choice.arms.iter_mut().map(|arm| {
                    let bound = self.bound_by(&arm.pat);
                    let before = self.expr(&mut arm.body, after.clone().forgetting(&bound));
                    let guard = arm.guard.iter().map(|(_, test)| Effects::of(test, self.tx));
                    guard.fold(before.forgetting(&bound), |before, guard| {
                        before.across(&guard)
                    })
                });
                let before = arms.reduce(|all, arm| all.meet(&arm)).unwrap_or_default();
                self.expr(&mut choice.expr, before)
            }
            Expr::ForLoop(_) | Expr::While(_) | Expr::Loop(_) => self.repetition(expr, after),
            Expr::Let(test) => {
                let before = after.forgetting(&self.bound_by(&test.pat));
                self.expr(&mut test.expr, before)
            }
            Expr::Return(exit) => self.all(exit.expr.as_deref_mut(), Certain::default()),
            Expr::Binary(binary) if matches!(binary.op, BinOp::And(_) | BinOp::Or(_)) => {
                let before = self.expr(&mut binary.right, after.clone()).meet(&after);
                self.expr(&mut binary.left, before)
            }
            Expr::Binary(binary) if !assigns(binary.op) => {
                self.all([&mut *binary.left, &mut *binary.right], after)
            }
            Expr::Assign(_) | Expr::Binary(_) => {
                let before = after.across(&Effects::of(expr, self.tx));
                match expr {
                    Expr::Assign(syn::ExprAssign { right, .. })
                    | Expr::Binary(syn::ExprBinary { right, .. }) => self.expr(right, before),
                    _ => before,
                }
            }
            Expr::Call(call) => {
                let before = self.all(&mut call.args, after);
                self.expr(&mut call.func, before)
            }
            Expr::Array(array) => self.all(&mut array.elems, after),
            Expr::Tuple(tuple) => self.all(&mut tuple.elems, after),
            Expr::Struct(value) if value.rest.is_none() => {
                self.all(value.fields.iter_mut().map(|field| &mut field.expr), after)
            }
            Expr::Index(index) => self.all([&mut *index.expr, &mut *index.index], after),
            Expr::Cast(syn::ExprCast { expr, .. })
            | Expr::Field(syn::ExprField { base: expr, .. })
            | Expr::Paren(syn::ExprParen { expr, .. })
            | Expr::Unary(syn::ExprUnary { expr, .. }) => self.expr(expr, after),
            _ => after.across(&Effects::of(expr, self.tx)),
        }
    }

    /// Expressions that run one after another.
    fn all<'e, I>(&self, exprs: I, after: Certain) -> Certain
    where
        I: IntoIterator<Item = &'e mut Expr, IntoIter: DoubleEndedIterator>,
    {
        let backwards = exprs.into_iter().rev();
        backwards.fold(after, |after, expr| self.expr(expr, after))
    }

    /// Most loops may not run at all, and each time round its names may mean something else.
    fn repetition(&self, expr: &mut Expr, after: Certain) -> Certain {
        let mut effects = Effects::of(expr, self.tx);
        effects.jumps = false;
        let (body, runs) = match expr {
            Expr::ForLoop(each) => (&mut each.body, is_literal_and_not_empty(&each.expr)),
            Expr::While(syn::ExprWhile { body, .. }) => (body, false),
            Expr::Loop(syn::ExprLoop { body, .. }) => (body, true),
            _ => return after.across(&effects),
        };
        let first_round = self.block(body, Certain::default());
        let first_round = first_round.keeping(|_| runs).forgetting(&effects.changed);
        let skipping = after.across(&effects);
        first_round.0.into_iter().fold(skipping, Certain::with)
    }

    fn block(&self, block: &mut Block, after: Certain) -> Certain {
        let bound = block.stmts.iter().flat_map(|statement| match statement {
            Stmt::Local(local) => self.bound_by(&local.pat),
            _ => Vec::new(),
        });
        let inside = after.forgetting(&bound.collect::<Vec<_>>());
        let backwards = block.stmts.iter_mut().rev();
        let before = backwards.fold(inside, |after, statement| match statement {
            Stmt::Expr(expr, _) => self.expr(expr, after),
            Stmt::Local(local) => self.binding(local, after),
            Stmt::Macro(_) => after.across(&Effects::of_statement(statement, self.tx)),
            Stmt::Item(_) => after,
        });
        // An item is in scope in the whole of its block, and nowhere else.
        block
            .stmts
            .iter()
            .fold(before, |before, statement| match statement {
                Stmt::Macro(statement) if may_declare(&statement.mac) => before.without_statics(),
                Stmt::Item(Item::Macro(item)) if item.ident.is_none() => before.without_statics(),
                Stmt::Item(Item::Use(item)) if item.to_token_stream().to_string().contains('*') => {
                    before.without_statics()
                }
                Stmt::Item(item) => before.forgetting(&names_in(item.to_token_stream())),
                _ => before,
            })
    }

    fn binding(&self, local: &mut Local, after: Certain) -> Certain {
        let before = after.forgetting(&self.bound_by(&local.pat));
        match &mut local.init {
            Some(init) if init.diverge.is_some() => self.expr(&mut init.expr, Certain::default()),
            Some(init) => match sole_read(&mut init.expr, self.tx) {
                // What is named like a static may be a `const`, and so a temporary. Only here does
                // the replacement drop that no earlier than the original.
                Some((read, call)) if before.contains(&read.place) => {
                    *call = (self.upgrade)(&read, call);
                    before
                }
                _ => self.expr(&mut init.expr, before),
            },
            None => before,
        }
    }

    fn bound_by(&self, pattern: &Pat) -> Vec<Ident> {
        Effects::of_pattern(pattern, self.tx).changed
    }
}

/// The read in `x.get(tx)?` or `x.get(tx)? + 1`, and its call.
fn sole_read<'e>(expr: &'e mut Expr, tx: &Ident) -> Option<(Access, &'e mut Expr)> {
    match expr {
        Expr::Binary(binary) if matches!(*binary.right, Expr::Lit(_)) => {
            sole_read(&mut binary.left, tx)
        }
        Expr::Try(attempt) => match &*attempt.expr {
            Expr::MethodCall(call) => Some((Access::read(call, tx)?, &mut *attempt.expr)),
            _ => None,
        },
        _ => None,
    }
}

/// The place that the body locks before all else, given that it is certain to write it.
pub fn locked_first(body: &mut Expr, tx: &Ident) -> Option<Place> {
    match body {
        Expr::Block(block) => match block.block.stmts.first_mut()? {
            Stmt::Expr(expr, _) => locked_first(expr, tx),
            Stmt::Local(local) => Some(sole_read(&mut local.init.as_mut()?.expr, tx)?.0.place),
            _ => None,
        },
        Expr::Try(attempt) => locked_first(&mut attempt.expr, tx),
        // Any other argument is work that comes before the lock.
        Expr::MethodCall(call) => match call.args.last()? {
            Expr::Closure(_) | Expr::Lit(_) | Expr::Path(_) => Some(Access::write(call, tx)?.place),
            _ => None,
        },
        _ => None,
    }
}

/// Whether `iterator` is a range such as `0..12`.
fn is_literal_and_not_empty(iterator: &Expr) -> bool {
    let number = |bound: &Option<Box<Expr>>| match bare(bound.as_deref()?) {
        Expr::Lit(syn::ExprLit {
            lit: Lit::Int(number),
            ..
        }) => number.base10_parse::<u128>().ok(),
        _ => None,
    };
    let Expr::Range(range) = bare(iterator) else {
        return false;
    };
    matches!((number(&range.start), number(&range.end)), (Some(start), Some(end)) if start < end)
}
