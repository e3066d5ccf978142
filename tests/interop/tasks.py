"""The application that test_celery.py runs a worker for."""

import os
import time

from celery import Celery

app = Celery("tasks", broker=os.environ["AMQP_URL"], backend="rpc://")
app.conf.worker_prefetch_multiplier = 1


@app.task
def add(a, b):
    return a + b


@app.task(bind=True)
def fail_twice(self):
    if self.request.retries < 2:
        raise self.retry(countdown=0)
    return self.request.retries


@app.task
def now():
    return time.time()
