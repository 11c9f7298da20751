FROM python:3.11-slim-bookworm AS build
RUN python -m venv /opt/pathwise
WORKDIR /source
COPY locks/runtime.txt locks/
RUN /opt/pathwise/bin/pip install --no-cache-dir --no-deps --requirement locks/runtime.txt
COPY pyproject.toml README.md ./
COPY pathwise pathwise
COPY service service
COPY workers workers
COPY migrations migrations
RUN /opt/pathwise/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --no-create-home --home-dir /var/lib/pathwise pathwise \
    && install --directory --owner pathwise --mode 0700 /var/lib/pathwise
COPY --from=build /opt/pathwise /opt/pathwise
# Kernels are compiled for the CPU that runs them, so they go to the volume and not into the image.
ENV PATH=/opt/pathwise/bin:$PATH \
    PATHWISE_DATA_DIR=/var/lib/pathwise \
    NUMBA_CACHE_DIR=/var/lib/pathwise/kernels
USER 10001
WORKDIR /var/lib/pathwise
EXPOSE 8000
CMD ["pathwise", "serve", "--host", "0.0.0.0"]
