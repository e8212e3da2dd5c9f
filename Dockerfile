FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY events events
COPY projections projections
COPY service service
RUN python -m venv /opt/gasbill && /opt/gasbill/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
RUN useradd --system --uid 10001 gasbill
COPY --from=build /opt/gasbill /opt/gasbill
ENV PATH=/opt/gasbill/bin:$PATH
USER 10001
EXPOSE 8080
ENTRYPOINT ["gasbill"]
CMD ["serve"]
