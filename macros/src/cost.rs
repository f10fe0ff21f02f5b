//! The conflict cost of a write: the share of a block's work that a conflict over it would waste.

use syn::visit::{self, Visit};
use syn::{Expr, Ident};

use crate::place::{Access, Place};

/// What a call weighs, where any other operation weighs 1.
const CALL: f64 = 10.0;
/// How often a loop is assumed to go round.
const ITERATIONS: f64 = 10.0;

/// Each place that the body writes, in order, with the cost of its first write.
pub fn of_writes(body: &Expr, tx: &Ident) -> Vec<(Place, f64)> {
    let mut meter = Meter {
        tx,
        frequency: 1.0,
        work: 0.0,
        writes: Vec::new(),
    };
    meter.visit_expr(body);
    let share = |(place, before)| (place, before / meter.work);
    meter.writes.into_iter().map(share).collect()
}

struct Meter<'a> {
    tx: &'a Ident,
    /// How often the code being visited runs in one attempt.
    frequency: f64,
    work: f64,
    writes: Vec<(Place, f64)>,
}

impl Meter<'_> {
    fn scaled(&mut self, factor: f64, visit: impl FnOnce(&mut Self)) {
        let outer = self.frequency;
        self.frequency *= factor;
        visit(self);
        self.frequency = outer;
    }
}

impl Visit<'_> for Meter<'_> {
    fn visit_expr(&mut self, expr: &Expr) {
        match expr {
            Expr::ForLoop(_) | Expr::While(_) | Expr::Loop(_) => {
                self.scaled(ITERATIONS, |meter| visit::visit_expr(meter, expr));
            }
            Expr::If(branch) => {
                self.visit_expr(&branch.cond);
                self.scaled(0.5, |meter| {
                    meter.visit_block(&branch.then_branch);
                    if let Some((_, otherwise)) = &branch.else_branch {
                        meter.visit_expr(otherwise);
                    }
                });
            }
            Expr::Match(choice) => {
                self.visit_expr(&choice.expr);
                for arm in &choice.arms {
                    self.scaled(1.0 / choice.arms.len() as f64, |meter| meter.visit_arm(arm));
                }
            }
            _ => visit::visit_expr(self, expr),
        }
        if let Expr::MethodCall(call) = expr
            && let Some(write) = Access::write(call, self.tx)
            && !self.writes.iter().any(|(place, _)| *place == write.place)
        {
            self.writes.push((write.place, self.work));
        }
        self.work += self.frequency
            * match expr {
                Expr::Call(_) | Expr::MethodCall(_) | Expr::Macro(_) => CALL,
                Expr::Path(_) | Expr::Lit(_) | Expr::Block(_) | Expr::Paren(_) => 0.0,
                _ => 1.0,
            };
    }

    fn visit_item(&mut self, _: &syn::Item) {}
}
