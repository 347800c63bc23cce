# The live job under the Flink Kubernetes Operator, 1.15 or later, with its gateway and its page. They expect:
#   the claim rfinfer-site       a volume with site.toml, readers.toml and tags.csv, for which a ConfigMap is too small
#   the Secret rfinfer-token     kubectl create secret generic rfinfer-token --from-literal=token=$(openssl rand -hex 16)
#   the claim rfinfer-spool      a volume on which the gateway keeps reads while Kafka is down
#   the Secret rfinfer-kafka     kubectl create secret generic rfinfer-kafka --from-file=kafka.properties
#   the claim rfinfer-state      a ReadWriteMany volume for checkpoints and savepoints
apiVersion: flink.apache.org/v1beta1
kind: FlinkDeployment
metadata:
  name: rfinfer
spec:
  image: rfinfer:0.1.0
  flinkVersion: v2_2
  serviceAccount: flink
  flinkConfiguration:
    pekko.ask.timeout: 120s
    taskmanager.numberOfTaskSlots: "1"
    taskmanager.memory.task.off-heap.size: 1024m
    taskmanager.memory.network.min: 256m
    taskmanager.memory.network.max: 256m
    taskmanager.memory.managed.size: 5248m
    taskmanager.memory.jvm-metaspace.size: 512m
    taskmanager.memory.jvm-overhead.max: 512m
    execution.checkpointing.dir: file:///state/checkpoints
    execution.checkpointing.savepoint-dir: file:///state/savepoints
    high-availability.type: kubernetes
    high-availability.storageDir: file:///state/high-availability
    metrics.reporter.prometheus.factory.class: org.apache.flink.metrics.prometheus.PrometheusReporterFactory
  jobManager:
    resource:
      cpu: 1
      memory: 3g
  taskManager:
    resource:
      cpu: 2
      memory: 12g
  podTemplate:
    spec:
      securityContext:
        runAsUser: 9999
        runAsNonRoot: true
        fsGroup: 9999
      containers:
        - name: flink-main-container
          volumeMounts:
            - { name: state, mountPath: /state }
            - { name: site, mountPath: /site, readOnly: true }
            - { name: kafka, mountPath: /secrets, readOnly: true }
      volumes:
        - name: state
          persistentVolumeClaim:
            claimName: rfinfer-state
        - name: site
          persistentVolumeClaim:
            claimName: rfinfer-site
            readOnly: true
        - name: kafka
          secret:
            secretName: rfinfer-kafka
  job:
    jarURI: local:///opt/flink/opt/flink-python-2.2.1.jar
    entryClass: org.apache.flink.client.python.PythonDriver
    args: [-pym, rfinfer, submit, /site, --kafka-config, /secrets/kafka.properties]
    parallelism: 1
    # Each change of this file stops the job into a savepoint, and starts the new one from it.
    upgradeMode: savepoint
    state: running
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rfinfer-gateway
spec:
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels: { app: rfinfer-gateway }
  template:
    metadata:
      labels: { app: rfinfer-gateway }
    spec:
      securityContext: { runAsUser: 9999, runAsNonRoot: true, fsGroup: 9999 }
      containers:
        - name: gateway
          image: rfinfer:0.1.0
          command: [rfinfer]
          args: [gateway, /site/readers.toml, --site, /site, --spool, /spool, --host, 0.0.0.0]
          env:
            - { name: RFINFER_KAFKA_CONFIG, value: /secrets/kafka.properties }
            - { name: RFINFER_TOKEN, valueFrom: { secretKeyRef: { name: rfinfer-token, key: token } } }
          readinessProbe:
            tcpSocket: { port: 8084 }
          volumeMounts:
            - { name: spool, mountPath: /spool }
            - { name: site, mountPath: /site, readOnly: true }
            - { name: kafka, mountPath: /secrets, readOnly: true }
      volumes:
        - { name: spool, persistentVolumeClaim: { claimName: rfinfer-spool } }
        - { name: site, persistentVolumeClaim: { claimName: rfinfer-site, readOnly: true } }
        - { name: kafka, secret: { secretName: rfinfer-kafka } }
---
apiVersion: v1
kind: Service
metadata:
  name: rfinfer-gateway
spec:
  selector: { app: rfinfer-gateway }
  ports:
    - port: 8084
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rfinfer-serve
spec:
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels: { app: rfinfer-serve }
  template:
    metadata:
      labels: { app: rfinfer-serve }
    spec:
      securityContext: { runAsUser: 9999, runAsNonRoot: true, fsGroup: 9999 }
      containers:
        - name: serve
          image: rfinfer:0.1.0
          command: [rfinfer]
          args: [serve, /site, --database, /database, --host, 0.0.0.0]
          env:
            - { name: RFINFER_KAFKA_CONFIG, value: /secrets/kafka.properties }
            - { name: RFINFER_TOKEN, valueFrom: { secretKeyRef: { name: rfinfer-token, key: token } } }
          readinessProbe:
            tcpSocket: { port: 8085 }
          volumeMounts:
            - { name: database, mountPath: /database }
            - { name: site, mountPath: /site, readOnly: true }
            - { name: kafka, mountPath: /secrets, readOnly: true }
      volumes:
        - { name: database, emptyDir: {} }
        - { name: site, persistentVolumeClaim: { claimName: rfinfer-site, readOnly: true } }
        - { name: kafka, secret: { secretName: rfinfer-kafka } }
---
apiVersion: v1
kind: Service
metadata:
  name: rfinfer-serve
spec:
  selector: { app: rfinfer-serve }
  ports:
    - port: 8085
