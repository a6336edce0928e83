/* A pool of sleeping worker threads: pool_run(task, context, tasks, threads) calls task(context, 0 .. tasks - 1).
 *
 * The caller works too, and tasks are claimed one by one, so a worker that wakes late only takes fewer of them.
 * Idle workers wait on a condition variable and use no CPU. Each module that includes this file has its own pool.
 */
#ifndef TESTER_POOL_H
#define TESTER_POOL_H

#include <stddef.h>

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <windows.h>
static SRWLOCK pool_mutex = SRWLOCK_INIT;
static CONDITION_VARIABLE pool_posted = CONDITION_VARIABLE_INIT, pool_finished = CONDITION_VARIABLE_INIT;
#define POOL_LOCK() AcquireSRWLockExclusive(&pool_mutex)
#define POOL_UNLOCK() ReleaseSRWLockExclusive(&pool_mutex)
#define POOL_WAIT(event) SleepConditionVariableSRW(&(event), &pool_mutex, INFINITE, 0)
#define POOL_WAKE(event) WakeAllConditionVariable(&(event))
#else
#include <pthread.h>
#include <signal.h>
static pthread_mutex_t pool_mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t pool_posted = PTHREAD_COND_INITIALIZER, pool_finished = PTHREAD_COND_INITIALIZER;
#define POOL_LOCK() pthread_mutex_lock(&pool_mutex)
#define POOL_UNLOCK() pthread_mutex_unlock(&pool_mutex)
#define POOL_WAIT(event) pthread_cond_wait(&(event), &pool_mutex)
#define POOL_WAKE(event) pthread_cond_broadcast(&(event))
#endif

#define POOL_MOST_LOOKS 200000 /* about 0.1 ms */

typedef void (*pool_task)(void *context, int index);

/* All guarded by pool_mutex. */
static struct {
    pool_task task; /* NULL while no job is running */
    void *context;
    int tasks, claimed;
    volatile int done; /* the caller also peeks at this without the mutex */
    int seats; /* how many more workers may join this job */
    int workers;
} pool;

/* Called and left with the mutex held. */
static void pool_drain(void) {
    while (pool.claimed < pool.tasks) {
        int index = pool.claimed++;
        POOL_UNLOCK();
        pool.task(pool.context, index);
        POOL_LOCK();
        pool.done++;
    }
}

static void pool_serve(void) {
    POOL_LOCK();
    for (;;) {
        while (pool.seats == 0 || pool.claimed == pool.tasks) POOL_WAIT(pool_posted);
        pool.seats--;
        pool_drain();
        if (pool.done == pool.tasks) POOL_WAKE(pool_finished);
    }
}

#ifdef _WIN32
static DWORD WINAPI pool_worker(LPVOID unused) {
    (void)unused;
    pool_serve();
    return 0;
}

static int pool_hire(void) {
    HANDLE thread = CreateThread(NULL, 0, pool_worker, NULL, 0, NULL);
    if (thread) CloseHandle(thread);
    return thread != NULL;
}

static void pool_prepare(void) {}
#else
static void *pool_worker(void *unused) {
    (void)unused;
    pool_serve();
    return NULL;
}

static int pool_hire(void) {
    /* Workers block every signal, so that Ctrl-C wakes a thread that can act on it. */
    pthread_t thread;
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int started = pthread_create(&thread, NULL, pool_worker, NULL) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (started) pthread_detach(thread);
    return started;
}

/* A forked child has none of the workers, and may have been copied in mid-job. */
static void pool_forget(void) {
    pthread_mutex_init(&pool_mutex, NULL);
    pthread_cond_init(&pool_posted, NULL);
    pthread_cond_init(&pool_finished, NULL);
    pool.task = NULL;
    pool.tasks = pool.claimed = pool.done = pool.seats = pool.workers = 0;
}

static void pool_watch_forks(void) { pthread_atfork(NULL, NULL, pool_forget); }

static void pool_prepare(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, pool_watch_forks);
}
#endif

/* Returns 0, with nothing done, if another thread's job has the pool. */
static int pool_share(pool_task task, void *context, int tasks, int threads) {
    pool_prepare();
    POOL_LOCK();
    if (pool.task) {
        POOL_UNLOCK();
        return 0;
    }
    while (pool.workers < threads - 1 && pool_hire()) pool.workers++;
    pool.task = task;
    pool.context = context;
    pool.tasks = tasks;
    pool.claimed = pool.done = 0;
    pool.seats = threads - 1;
    POOL_WAKE(pool_posted);
    pool_drain();
    /* The last tasks are nearly done, and waking from a sleep takes longer than they do. */
    POOL_UNLOCK();
    for (int looks = 0; looks < POOL_MOST_LOOKS && pool.done < tasks; looks++) continue;
    POOL_LOCK();
    while (pool.done < pool.tasks) POOL_WAIT(pool_finished);
    pool.task = NULL;
    POOL_UNLOCK();
    return 1;
}

static void pool_run(pool_task task, void *context, int tasks, int threads) {
    if (threads > 1 && tasks > 1 && pool_share(task, context, tasks, threads)) return;
    for (int index = 0; index < tasks; index++) task(context, index);
}

#endif
