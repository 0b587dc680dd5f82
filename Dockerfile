# One image for the head and the workers. docker-compose.yml gives each its command.
FROM python:3.11-slim

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && rm -rf /src \
    && useradd --create-home --uid 1000 abmfit \
    && install -d -o abmfit -g abmfit /results

ENV ABMFIT_RESULTS=/results
USER abmfit
WORKDIR /home/abmfit
CMD ["abmfit", "--help"]
