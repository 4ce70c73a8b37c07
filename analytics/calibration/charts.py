"""The path under which fits that were pickled by earlier versions name their charts."""

from ..charts import Chart as Chart
