# Needs g++ and libns3-dev, so it is built only when named: make bench/ns3/field
EXTRA_PROGRAMS = bench/ns3/field
bench_ns3_field_SOURCES = bench/ns3/unity.cc bench/ns3/field.h bench/ns3/routing.h
bench_ns3_field_CXXFLAGS = -std=c++17 -Wall -Wextra $(WERROR) $(SANITIZERS)
# Debian's pkg-config files for ns-3 name libraries that its package does not bring.
bench_ns3_field_LDADD = $(TRAIL_LIBS) -lns3-aodv -lns3-dsdv -lns3-dsr -lns3-olsr -lns3-internet \
	-lns3-traffic-control -lns3-wifi -lns3-propagation -lns3-mobility -lns3-network -lns3-core
CLEANFILES += bench/ns3/field
