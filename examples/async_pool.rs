//! A pool of async workers. A block that waits suspends its task and leaves the thread free.

use hytm::collections::{TCounter, TQueue};
use hytm::{TVar, atomically_async};

async fn work(jobs: TQueue<i64>, closed: TVar<bool>, total: TCounter) {
    let next_job = || {
        atomically_async(|tx| {
            tx.or_else(
                |tx| jobs.pop(tx).map(Some),
                |tx| {
                    closed
                        .get(tx)
                        .and_then(|closed| tx.guard(closed))
                        .map(|()| None)
                },
            )
        })
    };
    while let Some(job) = next_job().await {
        let square = job * job;
        atomically_async(|tx| total.add(tx, square)).await;
    }
}

fn main() -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .build()?;
    let (jobs, closed, total) = (TQueue::bounded(4), TVar::new(false), TCounter::new());
    let workers =
        [(); 8].map(|()| runtime.spawn(work(jobs.clone(), closed.clone(), total.clone())));

    runtime.block_on(async {
        for job in 1..=1_000 {
            atomically_async(|tx| jobs.push(tx, job)).await;
        }
        closed.store(true);
        for worker in workers {
            worker.await?;
        }
        assert_eq!(atomically_async(|tx| total.get(tx)).await, 333_833_500);
        println!("8 tasks on 2 threads finished 1,000 jobs");
        Ok(())
    })
}
