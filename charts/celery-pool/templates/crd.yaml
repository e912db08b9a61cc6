{{- if .Values.crds.install }}
# Generated from operator/pool/ by `npm run generate:crd`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: celeryworkerpools.celerypool.dev
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: celerypool.dev
  scope: Namespaced
  names:
    kind: CeleryWorkerPool
    listKind: CeleryWorkerPoolList
    plural: celeryworkerpools
    singular: celeryworkerpool
    shortNames:
      - cwp
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Pods
          type: integer
          jsonPath: .status.readyReplicas
        - name: Desired
          type: integer
          jsonPath: .status.desiredReplicas
        - name: Waiting
          type: integer
          jsonPath: .status.queue.ready
        - name: Running
          type: integer
          jsonPath: .status.queue.running
        - name: Scheduled
          type: integer
          jsonPath: .status.queue.scheduled
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Why
          type: string
          jsonPath: .status.message
        - name: Min
          type: integer
          jsonPath: .spec.scaling.minReplicas
          priority: 1
        - name: Max
          type: integer
          jsonPath: .spec.scaling.maxReplicas
          priority: 1
        - name: Quarantined
          type: integer
          jsonPath: .status.queue.quarantined
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          description: Celery workers for a set of queues, at the size that the queues need.
          required:
            - spec
          x-kubernetes-validations:
            - rule: self.metadata.name.size() <= 63
              message: a pool's name labels its pods; shorten it to 63 characters
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              description: The queues, the workers that serve them, and how many there may be.
              type: object
              required:
                - broker
              x-kubernetes-validations:
                - rule: has(self.worker) != has(self.targetRef)
                  message: give either worker (the operator runs the pods) or targetRef (it scales your Deployment)
                - rule: "!has(self.worker) || (has(self.signing) && (has(self.signing.trustedKeysSecret) || (has(self.signing.mode) && self.signing.mode == 'Disabled')))"
                  message: set signing.trustedKeysSecret to a Secret of public keys, or signing.mode to Disabled to run unsigned tasks
                - rule: "!has(self.worker) || !has(self.signing) || !has(self.signing.commandKeySecret)"
                  message: pods of a pool with worker get no commands; remove signing.commandKeySecret
                - rule: "!has(self.targetRef) || has(self.concurrency)"
                  message: with targetRef, set concurrency to the number of tasks that one of its pods runs at once
                - rule: "!has(self.targetRef) || !has(self.signing) || !(has(self.signing.mode) || has(self.signing.trustedKeysSecret) || has(self.signing.signingKeySecret) || has(self.signing.audience))"
                  message: the operator cannot enforce signing in the pods of a targetRef; keep only signing.commandKeySecret
                - rule: has(self.worker) == has(oldSelf.worker)
                  message: worker and targetRef cannot be swapped on a live pool; delete the pool and create it again
                - rule: "!has(self.targetRef) || !has(oldSelf.targetRef) || self.targetRef.name == oldSelf.targetRef.name"
                  message: targetRef.name cannot be changed; delete the pool, which hands its Deployment back, and create another
              properties:
                queues:
                  default:
                    - celery
                  description: The queues that the pool serves. Their work is added up.
                  minItems: 1
                  maxItems: 32
                  type: array
                  x-kubernetes-list-type: set
                  items:
                    type: string
                    maxLength: 200
                    x-kubernetes-validations:
                      - rule: self.matches('^[^, ]+$')
                        message: give one queue an item, with no commas or spaces in its name
                concurrency:
                  description: Tasks that one pod runs at once. 4 unless set; with targetRef it must be given.
                  type: integer
                  minimum: 1
                  maximum: 10000
                broker:
                  type: object
                  x-kubernetes-validations:
                    - rule: has(self.url) != has(self.secretKeyRef)
                      message: give either url or secretKeyRef
                    - rule: "!(has(self.transportOptions) && has(self.transportOptionsKey))"
                      message: give transportOptions or transportOptionsKey, not both
                    - rule: "!(has(self.url) && has(self.transportOptionsKey))"
                      message: transportOptionsKey names a key of the URL's Secret; use secretKeyRef for the URL
                  description: The Redis or RabbitMQ that holds the queues.
                  properties:
                    url:
                      description: The URL as Celery takes it, when it holds no password.
                      type: string
                      minLength: 1
                      maxLength: 2048
                      x-kubernetes-validations:
                        - rule: "!self.matches('://[^/@:]*:[^/]*@|://[^/@:;]*:[^;]*@|[?&]password=')"
                          message: anyone who can read the pool could read this password; put the URL in a Secret and use secretKeyRef
                    secretKeyRef:
                      description: Where the URL is kept. A change reaches the operator and its pods without a restart by hand.
                      type: object
                      required:
                        - name
                        - key
                      properties:
                        name:
                          type: string
                          maxLength: 253
                          x-kubernetes-validations:
                            - rule: self.matches('^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                              message: "give the name of an object in the pool's own namespace: lower-case letters, digits, dashes and dots"
                          description: A Secret in the pool's namespace.
                        key:
                          type: string
                          maxLength: 253
                          x-kubernetes-validations:
                            - rule: self.matches('^[-._a-zA-Z0-9]+$')
                              message: "give a key of the Secret: letters, digits, dashes, dots and underscores"
                          description: The key that holds the URL.
                    transportOptions:
                      description: Kombu's transport options, such as global_keyprefix, priority_steps or master_name. No passwords.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    transportOptionsKey:
                      description: "Instead of transportOptions, when they hold a password: a key of the URL's Secret with them as JSON."
                      type: string
                      maxLength: 253
                      x-kubernetes-validations:
                        - rule: self.matches('^[-._a-zA-Z0-9]+$')
                          message: "give a key of the Secret: letters, digits, dashes, dots and underscores"
                    tlsSecret:
                      description: A Secret with ca.crt for a private authority, and tls.crt and tls.key for a client certificate.
                      type: string
                      maxLength: 253
                      x-kubernetes-validations:
                        - rule: self.matches('^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                          message: "give the name of an object in the pool's own namespace: lower-case letters, digits, dashes and dots"
                resultBackend:
                  description: Where workers store results, with the same fields as broker. The operator never connects to it.
                  type: object
                  x-kubernetes-validations:
                    - rule: has(self.url) != has(self.secretKeyRef)
                      message: give either url or secretKeyRef
                    - rule: "!(has(self.transportOptions) && has(self.transportOptionsKey))"
                      message: give transportOptions or transportOptionsKey, not both
                    - rule: "!(has(self.url) && has(self.transportOptionsKey))"
                      message: transportOptionsKey names a key of the URL's Secret; use secretKeyRef for the URL
                  properties:
                    url:
                      description: The URL as Celery takes it, when it holds no password.
                      type: string
                      minLength: 1
                      maxLength: 2048
                      x-kubernetes-validations:
                        - rule: "!self.matches('://[^/@:]*:[^/]*@|://[^/@:;]*:[^;]*@|[?&]password=')"
                          message: anyone who can read the pool could read this password; put the URL in a Secret and use secretKeyRef
                    secretKeyRef:
                      description: Where the URL is kept. A change reaches the operator and its pods without a restart by hand.
                      type: object
                      required:
                        - name
                        - key
                      properties:
                        name:
                          type: string
                          maxLength: 253
                          x-kubernetes-validations:
                            - rule: self.matches('^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                              message: "give the name of an object in the pool's own namespace: lower-case letters, digits, dashes and dots"
                          description: A Secret in the pool's namespace.
                        key:
                          type: string
                          maxLength: 253
                          x-kubernetes-validations:
                            - rule: self.matches('^[-._a-zA-Z0-9]+$')
                              message: "give a key of the Secret: letters, digits, dashes, dots and underscores"
                          description: The key that holds the URL.
                    transportOptions:
                      description: Kombu's transport options, such as global_keyprefix, priority_steps or master_name. No passwords.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    transportOptionsKey:
                      description: "Instead of transportOptions, when they hold a password: a key of the URL's Secret with them as JSON."
                      type: string
                      maxLength: 253
                      x-kubernetes-validations:
                        - rule: self.matches('^[-._a-zA-Z0-9]+$')
                          message: "give a key of the Secret: letters, digits, dashes, dots and underscores"
                    tlsSecret:
                      description: A Secret with ca.crt for a private authority, and tls.crt and tls.key for a client certificate.
                      type: string
                      maxLength: 253
                      x-kubernetes-validations:
                        - rule: self.matches('^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                          message: "give the name of an object in the pool's own namespace: lower-case letters, digits, dashes and dots"
                worker:
                  description: The pods to run. The operator owns a Deployment named after the pool.
                  type: object
                  required:
                    - image
                    - app
                  properties:
                    image:
                      type: string
                      minLength: 1
                      maxLength: 512
                      description: An image with your tasks, whose entry point is celery-pool.
                    imagePullPolicy:
                      description: As in a container.
                      type: string
                      enum:
                        - Always
                        - IfNotPresent
                        - Never
                    app:
                      type: string
                      maxLength: 512
                      x-kubernetes-validations:
                        - rule: self.matches('^[^-]')
                          message: give the path of the task module, such as tasks.ts
                      description: The module that exports the app, from the image's working directory.
                    pool:
                      description: "How a pod runs tasks: async in one process, or processes for tasks that keep a core busy."
                      type: string
                      enum:
                        - async
                        - processes
                    taskEvents:
                      description: Send task events, for Flower and the like. Scaling does not need them.
                      type: boolean
                    logLevel:
                      description: The least that the worker logs.
                      type: string
                      enum:
                        - debug
                        - info
                        - warning
                        - error
                    shutdownTimeout:
                      default: 1h
                      description: How long a pod may take to finish its tasks when it is removed. Its grace period is 30s more.
                      x-kubernetes-validations:
                        - rule: "type(self) == int ? self >= 0 : self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h|d))+$|^[0-9]+$')"
                          message: write a duration like 500ms, 10s, 5m or 1h30m, or a whole number of seconds
                      x-kubernetes-int-or-string: true
                      maxLength: 32
                    env:
                      description: More variables for the worker. Those that the pool's own fields set cannot be replaced.
                      maxItems: 256
                      type: array
                      items:
                        type: object
                        required:
                          - name
                        properties:
                          name:
                            type: string
                            minLength: 1
                            maxLength: 253
                            description: The variable's name.
                          value:
                            description: Its value.
                            type: string
                          valueFrom:
                            description: Where its value comes from, as in a container.
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                    envFrom:
                      description: ConfigMaps and Secrets to take variables from.
                      maxItems: 64
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    resources:
                      description: The worker container's resources.
                      type: object
                      properties:
                        requests:
                          description: What a pod is sure to get.
                          type: object
                          additionalProperties:
                            x-kubernetes-int-or-string: true
                            maxLength: 32
                        limits:
                          description: The most that a pod may use.
                          type: object
                          additionalProperties:
                            x-kubernetes-int-or-string: true
                            maxLength: 32
                    podTemplate:
                      description: Laid over the pod that the operator builds. Containers, volumes, mounts and variables merge by name.
                      type: object
                      properties:
                        metadata:
                          description: Labels and annotations.
                          type: object
                          properties:
                            labels:
                              description: More labels for the pods.
                              type: object
                              additionalProperties:
                                type: string
                            annotations:
                              description: More annotations for the pods.
                              type: object
                              additionalProperties:
                                type: string
                        spec:
                          description: Any part of a pod's spec. The worker's container is named worker.
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                targetRef:
                  description: "Instead of worker: scale a Deployment of Celery workers that exists, Python ones too."
                  type: object
                  required:
                    - name
                  properties:
                    apiVersion:
                      description: May be left out.
                      type: string
                      enum:
                        - apps/v1
                    kind:
                      description: May be left out.
                      type: string
                      enum:
                        - Deployment
                    name:
                      type: string
                      maxLength: 253
                      x-kubernetes-validations:
                        - rule: self.matches('^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                          message: "give the name of an object in the pool's own namespace: lower-case letters, digits, dashes and dots"
                      description: A Deployment in the pool's namespace. It cannot be changed.
                signing:
                  description: Which tasks the workers trust, and how they sign their own.
                  type: object
                  properties:
                    mode:
                      description: Enforce (the default) quarantines what no trusted key signed. Audit runs it and counts it.
                      type: string
                      enum:
                        - Enforce
                        - Audit
                        - Disabled
                    trustedKeysSecret:
                      description: A Secret with the public keys of the producers, one an entry.
                      type: string
                      maxLength: 253
                      x-kubernetes-validations:
                        - rule: self.matches('^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                          message: "give the name of an object in the pool's own namespace: lower-case letters, digits, dashes and dots"
                    signingKeySecret:
                      description: A Secret with the private key that signs retries, callbacks and next steps.
                      type: string
                      maxLength: 253
                      x-kubernetes-validations:
                        - rule: self.matches('^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                          message: "give the name of an object in the pool's own namespace: lower-case letters, digits, dashes and dots"
                    audience:
                      description: Refuse tasks that were signed for any other audience.
                      type: string
                      minLength: 1
                      maxLength: 253
                    commandKeySecret:
                      description: "With targetRef: a Secret with a private key, for draining workers that demand signed commands."
                      type: string
                      maxLength: 253
                      x-kubernetes-validations:
                        - rule: self.matches('^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                          message: "give the name of an object in the pool's own namespace: lower-case letters, digits, dashes and dots"
                scaling:
                  default:
                    minReplicas: 0
                    maxReplicas: 10
                  description: How many pods there may be, and what sets their number.
                  type: object
                  x-kubernetes-validations:
                    - rule: self.minReplicas <= self.maxReplicas
                      message: minReplicas is above maxReplicas; lower it, or raise maxReplicas
                    - rule: "!(has(self.targetWait) && has(self.tasksPerReplica))"
                      message: targetWait and tasksPerReplica are two policies; remove one
                    - rule: "!has(self.targetWait) || (type(self.targetWait) == int ? self.targetWait > 0 : self.targetWait.matches('[1-9]'))"
                      message: no pool can keep a targetWait of zero; give one such as 5s
                  properties:
                    minReplicas:
                      default: 0
                      description: The fewest pods. At 0 an idle pool sleeps.
                      type: integer
                      minimum: 0
                      maximum: 10000
                    maxReplicas:
                      default: 10
                      description: The most pods.
                      type: integer
                      minimum: 1
                      maximum: 10000
                    targetWait:
                      description: How long a task should wait at most. The pool learns the rest. 10s unless tasksPerReplica is set.
                      x-kubernetes-validations:
                        - rule: "type(self) == int ? self >= 0 : self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h|d))+$|^[0-9]+$')"
                          message: write a duration like 500ms, 10s, 5m or 1h30m, or a whole number of seconds
                      x-kubernetes-int-or-string: true
                      maxLength: 32
                    tasksPerReplica:
                      description: "Instead of targetWait: one pod for this many ready and running tasks."
                      type: integer
                      minimum: 1
                      maximum: 1000000
                    scaleDownDelay:
                      description: How long pods are kept after they were last needed. 15s unless set.
                      x-kubernetes-validations:
                        - rule: "type(self) == int ? self >= 0 : self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h|d))+$|^[0-9]+$')"
                          message: write a duration like 500ms, 10s, 5m or 1h30m, or a whole number of seconds
                      x-kubernetes-int-or-string: true
                      maxLength: 32
                suspend:
                  default: false
                  description: Hold the count where it is, so that it can be set by hand.
                  type: boolean
            status:
              description: What the operator last saw and decided.
              type: object
              properties:
                observedGeneration:
                  type: integer
                  minimum: 0
                  description: The version of the spec that this status is about.
                replicas:
                  type: integer
                  minimum: 0
                  description: Pods that are starting or ready.
                readyReplicas:
                  type: integer
                  minimum: 0
                  description: Pods that are taking tasks.
                drainingReplicas:
                  type: integer
                  minimum: 0
                  description: Pods that take no new tasks, and go once theirs are done.
                desiredReplicas:
                  type: integer
                  minimum: 0
                  description: The count that the pool wants.
                queue:
                  type: object
                  description: The work in all the pool's queues, at most ten seconds old. Absent while the broker cannot be read.
                  properties:
                    ready:
                      type: integer
                      minimum: 0
                      description: Tasks that wait for a free slot.
                    running:
                      type: integer
                      minimum: 0
                      description: Tasks that workers are running.
                    scheduled:
                      type: integer
                      minimum: 0
                      description: Tasks that are not yet due.
                    quarantined:
                      type: integer
                      minimum: 0
                      description: Messages that were set aside.
                reason:
                  type: string
                  description: What sets the count, in one word.
                message:
                  type: string
                  description: Why the count is what it is.
                lastScaleTime:
                  type: string
                  format: date-time
                  description: When the operator last changed the count.
                learned:
                  type: object
                  required:
                    - version
                  description: What the pool has learned about its tasks. It outlives sleep and restarts.
                  properties:
                    version:
                      type: integer
                      description: The format of this record.
                    taskSeconds:
                      description: The mean run time of recent tasks.
                      type: number
                      minimum: 0
                      maximum: 1000000000
                    podStartSeconds:
                      description: How long a new pod takes to be ready.
                      type: number
                      minimum: 0
                      maximum: 1000000000
                    arrivalsPerSecond:
                      description: The recent rate of new tasks.
                      type: number
                      minimum: 0
                      maximum: 1000000000
                conditions:
                  type: array
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                  description: Ready, and whatever else needs attention.
                  items:
                    type: object
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - lastTransitionTime
                    properties:
                      type:
                        type: string
                        description: What the condition is about.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether it holds.
                      reason:
                        type: string
                        description: Why, in one word.
                      message:
                        type: string
                        description: Why, and what to change.
                      observedGeneration:
                        description: The version of the spec that it was judged on.
                        type: integer
                        minimum: 0
                      lastTransitionTime:
                        type: string
                        format: date-time
                        description: When its status last changed.
{{- end }}
